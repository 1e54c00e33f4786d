"""A synthetic language of four vowels, quick enough to train on in a test."""

import numpy as np
import soundfile

RATE = 8000
FORMANTS = {"A": (750, 1200), "E": (500, 1900), "I": (300, 2400), "U": (320, 800)}
SAID = {"aye": "A I", "owe": "A U", "you": "I U", "yeah": "I E A", "way": "U E", "ewe": "E U I"}
DICTIONARY = "".join(f"{word} {phones}\n" for word, phones in SAID.items()) + "way(2) U A\n"
GRAMMAR = f"#JSGF V1.0;\ngrammar loop;\npublic <s> = ({' | '.join(SAID)})+;\n"


def _vowel(name, random, voice):
    time = np.arange(random.integers(700, 1100)) / RATE
    hz = np.arange(1, 28)[:, None] * random.uniform(110, 135)
    size = 0.01 + sum(1 / (1 + ((hz - voice * formant) / 90) ** 2) for formant in FORMANTS[name])
    wave = (size * np.sin(2 * np.pi * hz * time + hz**2)).sum(axis=0)
    return 0.2 * wave / abs(wave).max()


def speak(words, random, voice=1.0):
    """`voice` multiplies the formants."""
    pieces = [np.zeros(2000)]
    for word in words:
        pieces += [*(_vowel(name, random, voice) for name in SAID[word].split()), np.zeros(random.choice([0, 900]))]
    samples = np.concatenate([*pieces, np.zeros(2000)])
    return samples + random.normal(0, 0.001, len(samples))


def write_corpus(folder, voices, each, seed=0):
    """`each` utterances of three words for every speaker in `voices`. Gives the transcripts by id."""
    random, texts = np.random.default_rng(seed), {}
    folder.mkdir(parents=True, exist_ok=True)
    for speaker, voice in voices.items():
        for number in range(each):
            words = random.choice(list(SAID), 3).tolist()
            soundfile.write(folder / f"{speaker}-{number}.wav", speak(words, random, voice), RATE)
            texts[f"{speaker}-{number}"] = " ".join(words)
    (folder / "wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in texts))
    (folder / "text").write_text("".join(f"{key} {text}\n" for key, text in texts.items()))
    (folder / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in texts))
    return texts
