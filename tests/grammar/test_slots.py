import pytest

from wfst_asr.errors import GrammarError


@pytest.mark.parametrize(
    ("rules", "sentence", "slots"),
    [
        ("(very big) {size} cup", "very big cup", {"size": "very big"}),
        ("very big {size}", "very big", {"size": "big"}),
        ("huge { size = extra large }", "huge", {"size": "extra large"}),
        ("[big] {size} cup", "cup", {}),
        ("(a {x} b {y=2}) {z} {w}", "a b", {"x": "a", "y": "2", "z": "a b", "w": "a b"}),
        ("((a | b) {x})+", "a b", {"x": "b"}),
        ("a {first} | a {second}", "a", {"first": "a"}),
        ("/1/ a {first} | /2/ a {second}", "a", {"second": "a"}),
        ("(a*) {x} (a*) {y}", "a a", {"x": "a a"}),
        ("[a {x}] [a {y}]", "a", {"x": "a"}),
        ('big {out.size="large"; out.n = 2;}', "big", {"size": "large", "n": "2"}),
        ("a <t> {out.x = rules.t}; <t> = one {out=1} | two", "a one", {"x": "1"}),
        ("<u> {x}; <u> = just <t> {out=rules.latest()}; <t> = a b {out='c'}", "just a b", {"x": "c"}),
        ("a {out='yes'}", "a", {"out": "yes"}),
        ("(dozen {=12} eggs) {item}", "dozen eggs", {"item": "12 eggs"}),
        ("((two {=2} dozen) {=*12} and one {=1}) {=+} {=%04} {n}", "two dozen and one", {"n": "0025"}),
        ('(a {=1} b {="$2"}) {=$2/$1/$*} {n}', "a b", {"n": "$2/1/1$2"}),
        ("a {?x} (b {?y}) {z}", "a b", {"x": "a", "z": "b"}),
        ("a <s> {rest} | b", "a a b", {"rest": "a b"}),
        ("<s> {before} a | b", "b a a", {"before": "b a"}),
        ("<t> {n}; <t> = (a {=1} <t>) {=($1 $2)} | b {=2}", "a a b", {"n": "(1 (1 2))"}),
        ("<t> {n}; <t> = (<t> a {=1}) {=($1 $2)} | b {=2}", "b a a", {"n": "((2 1) 1)"}),
        ("a <t> {x=1} | end; <t> = b <s> {x=2}", "a b end", {"x": "1"}),
    ],
)
def test_slots(jsgf, rules, sentence, slots):
    explained = jsgf(f"public <s> = {rules};").explain(sentence)
    assert explained and explained.slots == slots


def test_other_tags_are_listed_as_written_and_never_run(jsgf):
    grammar = jsgf("public <s> = a {two words} b {+} {out.x = f(1)} {a\\}b} | c <s> {1} {2};")
    explained = grammar.explain("c a b")
    assert explained.tags == ("two words", "+", "out.x = f(1)", "a}b", "1", "2") and not explained.slots


def test_words_at_run_time(jsgf, tmp_path):
    rules = "public <s> = call <name> {who};"
    grammar = jsgf(rules + "<name> = nobody;", words={"name": ["Ada Lovelace", "Alan", "alan"]})
    assert grammar.explain("call ada lovelace").slots == {"who": "Ada Lovelace"}
    assert grammar.statistics().perplexity == pytest.approx(2 ** (1 / 2.5)) and not grammar.accepts("call nobody")
    assert jsgf(rules, words={"name": {"my mum": 17}}).explain("call my mum").slots == {"who": "17"}
    (tmp_path / "names.txt").write_text("my mum\t17\n\nNguyen {/W IH N/}\n")
    grammar = jsgf(rules, words={"name": tmp_path / "names.txt"})
    assert [grammar.explain(f"call {name}").slots["who"] for name in ("my mum", "nguyen")] == ["17", "Nguyen"]
    assert grammar.pronunciations == {grammar.words.index("Nguyen"): (("W", "IH", "N"),)}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"nme": ["a"]}, "no such rule; closest: name"),
        ({"name": []}, "language is empty"),
        ({"name": ["a", " "]}, ":2: the item ' ' has no word"),
        ({"name": [None]}, "expected a string"),
        ({"name": 3}, "expected a list"),
        (["a"], "maps a rule's name"),
    ],
)
def test_bad_word_lists(jsgf, words, message):
    with pytest.raises(GrammarError, match=message):
        jsgf("public <s> = <name>; <name> = <VOID>;", words=words)


def test_inline_pronunciations(jsgf):
    grammar = jsgf("public <s> = a tomato {/T AH M EY T OW/} {food} {/T AH M AA T OW/};")
    assert [phones[3] for phones in grammar.pronunciations[2]] == ["EY", "AA"]
    with pytest.raises(GrammarError, match="follows one word"):
        jsgf("public <s> = (a b) {/EY/};")
