"""The process that measures. It reads one request, reports a JSON object to a line, and stops when its input ends."""

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dlalang import fence, interrupts, notices
from dlalang.errors import Error
from dlalang.experiments import runner
from dlalang.experiments.fanout import Fanout
from dlalang.workbench import experiment_forms
from dlalang.workbench.curves import curves

_QUIET_FOR = 0.3
"""Seconds between reports of progress."""


class _Reporter(logging.Handler):
    def __init__(self) -> None:
        """What libraries print must not mix with the reports."""
        super().__init__()
        self.channel = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)

    def send(self, **fields: Any) -> None:
        print(json.dumps(fields), file=self.channel, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(note=record.getMessage())

    @contextmanager
    def progress(self, description: str, total: float) -> Iterator[notices.Advance]:
        done, due = 0.0, 0.0

        def advance(amount: float) -> None:
            nonlocal done, due
            done += amount
            if time.monotonic() > due:
                self.send(doing=description, share=min(done / total, 1) if total else 0)
                due = time.monotonic() + _QUIET_FOR

        advance(0)
        yield advance


def _work(asked: Mapping[str, Any]) -> Any:
    if asked["kind"] != "experiment":
        return curves(asked, measures=asked["kind"] == "measure")
    experiment = experiment_forms.checked(asked["settings"], Path(asked["path"]))
    runner.run(experiment, Path(asked["output"]), Fanout.of(asked["jobs"], asked["slurm"]))
    return None


def _await_the_end() -> None:
    while os.read(0, 1):
        pass
    interrupts.undo_all()
    os._exit(0)


def main() -> None:
    asked, reporter = json.loads(sys.stdin.readline()), _Reporter()
    threading.Thread(target=_await_the_end, daemon=True).start()
    fence.confine(Path.cwd())
    notices.log.handlers, notices.log.propagate = [reporter], False
    notices.show_progress_with(reporter.progress)
    try:
        reporter.send(state="done", result=_work(asked))
    except (Error, OSError, MemoryError) as error:
        reporter.send(state="failed", error=str(error) or "there is not enough memory: choose smaller sizes")


if __name__ == "__main__":
    main()
