"""Measurements, each in a process of its own and one at a time."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from dlalang.errors import InputError

_GRACE = 10.0
"""Seconds in which a worker must have cancelled its jobs and ended."""


class Job:
    def __init__(self, number: int, asked: dict[str, Any], folder: Path, about: dict[str, Any]) -> None:
        self.status = {"number": number, "kind": asked["kind"], "state": "running", "notes": [], **about}
        self.is_stopped = False
        command = [sys.executable, "-P", "-m", "dlalang.workbench.worker"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=folder, text=True, start_new_session=True
        )
        self.listener = threading.Thread(target=self._listen, daemon=True)
        assert self.process.stdin
        with suppress(BrokenPipeError):
            print(json.dumps(asked), file=self.process.stdin, flush=True)
        self.listener.start()

    def _listen(self) -> None:
        """The state changes only when the process is gone, so that the next one has the machine alone."""
        assert self.process.stdout
        last: dict[str, Any] = {}
        with self.process:
            for report in (json.loads(line) for line in self.process.stdout if line.endswith("\n")):
                if "state" in report:
                    last = report
                elif "note" in report:
                    self.status["notes"].append(report["note"])
                else:
                    self.status |= report
        self.status |= last or self._unreported_end()

    def _unreported_end(self) -> dict[str, str]:
        if self.is_stopped:
            return {"state": "stopped"}
        status = self.process.returncode
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return {"state": "failed", "error": f"the measuring process ended early ({cause}): check sizes and operands"}

    def stop(self) -> None:
        assert self.process.stdin
        self.is_stopped = True
        with suppress(OSError):
            self.process.stdin.close()
        self.listener.join(_GRACE)
        if self.listener.is_alive():
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.listener.join()


class Jobs:
    def __init__(self, folder: Path) -> None:
        self.folder, self.lock = folder, threading.Lock()
        self.latest: Job | None = None

    def status(self) -> dict[str, Any]:
        return dict(self.latest.status) if self.latest else {"number": 0, "state": "none", "notes": []}

    def start(self, asked: dict[str, Any], **about: Any) -> dict[str, Any]:
        """A prediction gives way to anything newer."""
        with self.lock:
            status = self.status()
            if self.latest and status["state"] == "running":
                if status["kind"] != "predict":
                    raise InputError("a measurement is running: wait for it, or stop it")
                self.latest.stop()
            self.latest = Job(status["number"] + 1, asked, self.folder, about)
            return self.status()

    def stop(self) -> dict[str, Any]:
        with self.lock:
            if self.latest:
                self.latest.stop()
            return self.status()
