"""Messages and progress, on standard error."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dlalang import notices
from dlalang.errors import Error
from dlalang.syntax.diagnostics import CompileError

_QUIET_FOR = 0.3
"""Seconds before progress is shown."""
_LOG_EVERY = 10.0


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def listen() -> None:
    notices.log.handlers = [_Handler()]
    notices.log.propagate = False
    notices.show_progress_with(_bar if sys.stderr.isatty() else _lines)


def tell(message: str) -> None:
    print(f"dlac: {message}", file=sys.stderr)


def complain(error: Error) -> None:
    text = str(error) if isinstance(error, CompileError) else f"dlac: error: {error}"
    if not sys.stderr.isatty():
        print(text, file=sys.stderr)
        return
    from rich.console import Console
    from rich.text import Text

    styled = Text(text)
    styled.highlight_regex(re.compile(r"error:|\^+$", re.MULTILINE), "bold red")
    styled.highlight_regex("hint:", "cyan")
    Console(stderr=True, soft_wrap=True).print(styled)


@contextmanager
def _bar(description: str, total: float) -> Iterator[notices.Advance]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)  # No thread beside a timing.
    task, next_refresh = bar.add_task(description, total=total), time.monotonic() + _QUIET_FOR
    with ExitStack() as shown:

        def advance(amount: float) -> None:
            nonlocal next_refresh
            bar.advance(task, amount)
            if time.monotonic() > next_refresh:
                if not bar.live.is_started:
                    shown.enter_context(bar)
                bar.refresh()
                next_refresh = time.monotonic() + _QUIET_FOR

        yield advance


@contextmanager
def _lines(description: str, total: float) -> Iterator[notices.Advance]:
    done, next_line = 0.0, time.monotonic() + _QUIET_FOR

    def advance(amount: float) -> None:
        nonlocal done, next_line
        done += amount
        if time.monotonic() > next_line:
            tell(f"{description}: {min(done / total, 1):.0%}")
            next_line = time.monotonic() + _LOG_EVERY

    yield advance
