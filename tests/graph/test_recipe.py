import math
import random

import numpy as np
import pynini
import pytest

import wfst_asr as w
from tests.random_graphs import total_cost, unpruned
from tests.toy_model import ToyModel, spoken
from wfst_asr.fst import optimize
from wfst_asr.fst.bounded import Budget

# A prefix, homophones, variants, and "a" + "bc" against "abc".
LEXICON = {"a": "A", "ab": "A B", "abc": "A B C", "bc": "B C", "bee": "B", "be": "B", "cab": ["C A B", "C B"]}


def grammar(tmp_path, body):
    path = tmp_path / "task.gram"
    path.write_text(f"#JSGF V1.0; grammar task; public <s> = {body};")
    return w.load_grammar(path)


def build(task, model=None, **settings):
    return w.build_graph(task, lexicon=LEXICON, model=model or ToyModel(), cache=False, **settings)


def random_body(rng, depth=3):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(list(LEXICON))
    one, two = random_body(rng, depth - 1), random_body(rng, depth - 1)
    weighted = f"(/{rng.uniform(1, 5):.3f}/ {one} | /{rng.uniform(1, 5):.3f}/ {two})"
    return rng.choice([f"{one} {two}", weighted, weighted, f"[{one}] {two}", f"({one})+", f"{one} ({two})*"])


pytestmark = pytest.mark.filterwarnings("ignore::wfst_asr.WfstAsrWarning")

TOPOLOGIES = [ToyModel(), ToyModel((0.6, 0.3, 0.1), ((0.4, 0.4, 0.2), (0.1, 0.5, 0.4)))]


def test_optimised_and_unoptimised_graphs_give_the_same_best_path(tmp_path):
    same = 0
    for seed in range(30):
        task, model = grammar(tmp_path, random_body(random.Random(seed))), TOPOLOGIES[seed % 2]
        context = ("cross-word", "word-internal", "monophone")[seed % 3]
        options = unpruned(lattice_beam=2.0)
        plain, optimised = (
            w.Decoder(build(task, model, context=context, optimize=on), options) for on in (False, True)
        )
        for scores in np.random.default_rng(seed).normal(0, 4, (4, 30, model.num_columns)):
            expected, found = plain.decode(scores), optimised.decode(scores)
            assert found.status == expected.status == "ok"
            assert total_cost(found, options) == pytest.approx(total_cost(expected, options), abs=0.02)
            assert task.accepts(found.text)
            times = [[(word.word, word.start, word.end) for word in result.words] for result in (expected, found)]
            same += times[0] == times[1]
            assert total_cost(found.lattice.best(), options) == pytest.approx(total_cost(found, options), abs=1e-3)
    assert same > 100  # the rest are ties: the toy model cannot tell homophones or word boundaries apart


@pytest.mark.parametrize("context", ["cross-word", "word-internal", "monophone"])
@pytest.mark.parametrize("optimised", [True, False])
def test_each_phone_gets_its_context_and_each_word_its_times(tmp_path, context, optimised):
    graph = build(grammar(tmp_path, "(cab | ab) a a (bee | abc) | a a a be"), context=context, optimize=optimised)
    scores, spans = spoken(ToyModel(), ["", "CB", "A", "", "A", "B", ""], context)
    result = w.Decoder(graph, unpruned(lattice_beam=5.0)).decode(scores)
    for found in result, result.lattice.best():
        assert found.text == "cab a a bee"
        assert [(round(word.start * 100), round(word.end * 100)) for word in found.words] == spans
    wrong = "monophone" if context == "cross-word" else "cross-word"
    assert w.Decoder(graph).decode(spoken(ToyModel(), ["CB", "A", "A", "B"], wrong)[0]).status == "no_match"


def test_a_longer_stay_costs_the_models_own_loop_probabilities(tmp_path):
    decoder = w.Decoder(build(grammar(tmp_path, "ab")))
    short, long = (decoder.decode(spoken(ToyModel(), ["AB"], frames=frames)[0]).graph_cost for frames in (1, 4))
    assert long - short == pytest.approx(-2 * 3 * math.log(0.5 * 0.25), abs=1e-3)


def test_a_grammar_that_cannot_be_determinised_falls_back_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(optimize, "_budget_for", lambda fst: Budget(1, 30))
    task = grammar(tmp_path, "(/1/ a | /2/ ab)+ bee | (/2/ a | /1/ ab)+ cab")
    with pytest.warns(w.WfstAsrWarning, match="determinising G was given up"):
        graph = build(task)
    assert w.Decoder(graph).decode(spoken(ToyModel(), ["A", "A", "CAB"])[0]).text == "a a cab"


def test_a_long_run_of_optional_words_does_not_grow_quadratically(tmp_path):
    body = " ".join(f"[{random.Random(n).choice(['a', 'bc', 'cab'])}]" for n in range(150))
    graph = build(grammar(tmp_path, body + " ab"))
    assert graph.stages[0].size.arcs < 3000
    assert w.Decoder(graph, unpruned()).decode(spoken(ToyModel(), ["CAB", "AB"])[0]).text == "cab ab"


def test_the_stages_are_pynini_fsts_whose_symbols_fit_together(tmp_path):
    stages = w.build_stages(grammar(tmp_path, "a bc | abc | be | bee"), lexicon=LEXICON, model=ToyModel())
    assert list(stages) == ["G", "L", "LG", "C", "CLG", "H", "HCLG"]
    joined = stages["G"]
    for name in "L", "C", "H":
        joined = pynini.compose(stages[name], joined)  # this raises if the tables differ
    for fst in joined, stages["HCLG"]:
        sentences = pynini.determinize(pynini.arcmap(fst, map_type="rmweight").project("output").rmepsilon())
        assert set(sentences.paths(output_token_type=fst.output_symbols()).ostrings()) == {"a bc", "abc", "be", "bee"}


def test_a_users_own_fst_serves_as_g():
    table = pynini.SymbolTable()
    for word in "<eps>", "ab", "cab":
        table.add_symbol(word)
    g = pynini.accep("ab cab", token_type=table).closure(1).set_input_symbols(table).set_output_symbols(table)
    assert w.Decoder(build(g)).decode(spoken(ToyModel(), ["AB", "CAB", "AB", "CB"])[0]).text == "ab cab ab cab"


def test_too_large_a_graph_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_ASR_MAX_GRAPH_ARCS", "50")
    with pytest.raises(w.WfstAsrError, match="WFST_ASR_MAX_GRAPH_ARCS"):
        build(grammar(tmp_path, "(a | abc | cab | bc)+"))
