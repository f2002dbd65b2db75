"""Progress and warnings from long jobs. They are silent unless the command line installs a listener."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]

log = logging.getLogger("dlalang")


@contextmanager
def _silent(description: str, total: float) -> Iterator[Advance]:
    yield lambda amount: None


_display: Display = _silent


def show_progress_with(display: Display) -> None:
    global _display
    _display = display


def progress(description: str, total: float) -> AbstractContextManager[Advance]:
    """A context whose value is called with each amount of work that is done."""
    return _display(description, total)


@cache
def warn_once(message: str) -> None:
    log.warning("%s", message)
