import pytest

from wfst_asr.grammar.load import load_grammar


@pytest.fixture
def load(tmp_path):
    """Write a file in the test's folder and load it."""

    def load(content, name="task.gram", **options):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_grammar(path, **options)

    return load


@pytest.fixture
def jsgf(load):
    """Load rules that start on line 3."""
    return lambda rules, **options: load(f"#JSGF V1.0;\ngrammar task;\n{rules}", **options)
