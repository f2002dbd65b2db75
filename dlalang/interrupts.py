"""What must be undone if the user interrupts a job. The command line ends the process without unwinding it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_actions: list[Callable[[], None]] = []


@contextmanager
def on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    """The action also runs if anything is raised inside the context."""
    _actions.append(action)
    try:
        yield
    except BaseException:
        action()
        raise
    finally:
        _actions.remove(action)


def undo_all() -> None:
    for action in _actions[::-1]:
        action()
