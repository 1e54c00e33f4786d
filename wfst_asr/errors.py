"""The exceptions and the warning that the package raises. Each message says where, what, and how to mend it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import NamedTuple


class Location(NamedTuple):
    """A place in a user's file. Lines and columns count from 1; 0 means unknown."""

    path: str
    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        return ":".join(str(part) for part in self if part)


class WfstAsrError(Exception):
    """The root of every error that bad input can cause."""


class FileError(WfstAsrError):
    """A file cannot be read or written, or is damaged."""


class GrammarError(WfstAsrError):
    """A grammar or a language model is unusable."""


class LexiconError(WfstAsrError):
    """A dictionary or a rule file is unusable, or words have no pronunciation."""


class ModelError(WfstAsrError):
    """An acoustic model is unusable, or is not the one that a graph was built for."""


class GraphError(WfstAsrError):
    """A graph or a lattice cannot be built or used."""


class InputError(WfstAsrError):
    """A recording, a score matrix, a corpus or an argument is unusable."""


class LimitError(WfstAsrError):
    """The work would pass one of the adjustable limits."""


class WfstAsrWarning(UserWarning):
    """Work went on, but the user should know how."""


def warn(message: str) -> None:
    """Tell the user something that does not stop the work. The command line prints it on stderr."""
    warnings.warn(message, WfstAsrWarning, stacklevel=3)


def closest(name: str, choices: Iterable[str]) -> str:
    """Return `; closest: X` for the end of a message, or nothing if no choice resembles `name`."""
    from rapidfuzz import fuzz, process

    found = process.extractOne(name, list(choices), scorer=fuzz.ratio, processor=str.casefold, score_cutoff=50)
    return f"; closest: {found[0]}" if found else ""
