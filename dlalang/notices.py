"""Progress and warnings from long jobs. They are silent unless the command line installs a listener."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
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


@contextmanager
def overall_progress(description: str, total: float) -> Iterator[Advance]:
    """The parts of such a job show nothing of their own."""
    global _display
    display = _display
    with display(description, total) as advance:
        _display = lambda description, total: nullcontext(lambda amount: advance(0))  # noqa: E731
        try:
            yield advance
        finally:
            _display = display


@cache
def warn_once(message: str) -> None:
    log.warning("%s", message)
