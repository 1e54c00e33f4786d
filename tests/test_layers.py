"""A layer imports only from itself and from those before it."""

import ast
import tomllib

LAYERS = [
    "cache errors files fst jit limits phones progress store tabulate text version",
    "acoustic grammar lexicon ngram",
    "graph",
    "search",
    "align batch corpus dictation given_scores inspect recognizer rejection rescoring scoring streaming task "
    "training tuning",
    "cli __init__ __main__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports(root):
    """Each module's top-level part, with every full name that it imports."""
    for path in (root / "wfst_asr").rglob("*.py"):
        part = path.relative_to(root).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: imports are absolute"
                yield from ((path, part, f"{node.module}.{alias.name}".split(".")) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, part, alias.name.split(".")) for alias in node.names)


def test_no_layer_imports_from_a_later_one(root):
    ours = [(path, part, name[1]) for path, part, name in imports(root) if name[0] == "wfst_asr"]
    assert len(ours) > 300
    assert [f"{path} imports {name}" for path, part, name in ours if RANK[name] > RANK[part]] == []


def test_the_search_imports_neither_pynini_nor_a_model(root):
    names = {name for _, part, full in imports(root) if part == "search" for name in full[:2]}
    assert "graph" in names and not names & {"pynini", "pywrapfst", "acoustic"}


def test_every_package_is_installed(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(root).parts) for path in (root / "wfst_asr").rglob("*.py")}
    assert found <= set(listed)
