"""Every error the package raises on purpose. Each also derives from the built-in that NumPy would raise."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import groupby

from numpy import exceptions
from numpy.linalg import LinAlgError

_LONGEST_ROUTINE = 7


class Error(Exception):
    """The base of all errors of dlalang."""

    exit_status = 2


class InputError(Error, ValueError):
    """A size, option, shape or file content that cannot be used."""


class DataTypeError(Error, TypeError):
    """An argument or array of the wrong type."""


class AxisError(Error, IndexError):
    """An axis that an array does not have."""


class NoSuchAxisError(AxisError, InputError, exceptions.AxisError):
    """The same, where NumPy raises its own AxisError."""


class FileError(Error, OSError):
    """A file that cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file that is not there."""


class ResourceError(Error, MemoryError):
    """A job that does not fit in memory."""


class ToolError(Error, RuntimeError):
    """A compiler, library or other program that is missing or failed."""


class NumericalError(Error, LinAlgError):
    """A computation that broke down, or whose result is wrong."""

    exit_status = 1

    def __init__(self, message: str, info: int = 0) -> None:
        super().__init__(message)
        self.info = info
        """The column of the offending element in the whole matrix, counted from 1 as by LAPACK; else 0."""
        self.index: tuple[int, ...] = ()
        """Of the problem in a stack."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint for a name that is not among the `known` ones."""
    names = list(dict.fromkeys(known))
    return _hint([name for name in names if name.lower() == word.lower()] or get_close_matches(word, names, 1), names)


def respelling(word: str, known: Iterable[str]) -> str:
    """The same where names that look alike mean other mathematics, as geqr2 and gelq2 do. Only a slip is corrected."""
    names = list(dict.fromkeys(known))
    close = [name for name in names if _without_doubles(name) == _without_doubles(word)]
    if not close and len(word) > _LONGEST_ROUTINE:
        close = get_close_matches(word, names, 1, 0.88)
    return _hint(close, names)


def _without_doubles(word: str) -> list[str]:
    return [letter for letter, _ in groupby(word.lower())]


def _hint(close: list[str], names: list[str]) -> str:
    if close:
        return f"did you mean '{close[0]}'?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:16]) + (", ..." if len(names) > 16 else "")
