"""The one object that owns compiling in a process: who is at it, what it may cost in the background, and `fork`."""

import atexit

# Both take a lock before a fork. Imported first, they do so only after our wait, in which a compiler may need them.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

SHARE = 0.25
"""Of the time that a program has spent in contractions. The helper's CPU time stays within it."""
_LONGEST_WAIT = 600.0
"""Seconds after which a fork goes ahead, whoever is compiling."""
_HELPER = """\
import os, runpy, sys
os.nice(19)
sys.path[:] = os.environ.pop("DLALANG_HELPER_PATH").split(os.pathsep)
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


class Compiler:
    def __init__(self) -> None:
        self._start_afresh()
        os.register_at_fork(before=self._await_others, after_in_parent=self._go_on, after_in_child=self._start_afresh)
        atexit.register(self._end_helper)

    def _start_afresh(self) -> None:
        self.llvm = threading.Lock()
        """LLVM serves one thread at a time."""
        self.background_seconds = 0.0
        self._changed = threading.Condition()
        self._depths: Counter[int] = Counter()
        self._forks = 0
        self._helper: tuple[int, float] | None = None
        """Its process, and the seconds that it was given."""

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Around all that imports, checks, measures or compiles. Several threads may be at work.

        A fork waits for them, since its child could never get the locks that they hold.
        """
        me, changed, depths = threading.get_ident(), self._changed, self._depths
        with changed:
            changed.wait_for(lambda: bool(depths) or not self._forks)
            depths[me] += 1
        try:
            yield
        finally:
            if changed is self._changed:  # Else this is the child of a fork that came in between.
                with changed:
                    depths -= Counter([me])
                    changed.notify_all()

    def _await_others(self) -> None:
        self._changed.acquire()
        self._forks += 1
        self._changed.wait_for(lambda: self._depths.keys() <= {threading.get_ident()}, _LONGEST_WAIT)

    def _go_on(self) -> None:
        self._forks -= 1
        self._changed.notify_all()
        self._changed.release()

    def allowance(self, seconds_in_contractions: float) -> float:
        """CPU seconds that a helper may take now. None are left while one is running."""
        with self._changed:
            if self._helper:
                self._collect(os.WNOHANG)
            return 0.0 if self._helper else SHARE * seconds_in_contractions - self.background_seconds

    def start_helper(self, module: str, arguments: Sequence[str], seconds: float) -> None:
        """Runs a module in a process of the lowest priority, which ends with this one at the latest."""
        python = sys.executable or ""
        command = [python, "-S", "-c", _HELPER, module, *arguments]
        silent = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_RDWR, 0) for stream in range(3)]
        environment = os.environ | {
            "DLALANG_HELPER_PATH": os.pathsep.join([*map(str, sys.path), str(Path(__file__).parent.parent)]),
            "OPENBLAS_NUM_THREADS": "1",
        }
        with self._changed:
            if self._helper:
                return
            self.background_seconds += seconds
            if Path(python).name.startswith("python"):  # A program that embeds Python would start itself.
                with suppress(OSError):
                    process = os.posix_spawn(python, command, environment, file_actions=silent, setpgroup=0)
                    self._helper = process, seconds

    def _collect(self, options: int) -> None:
        assert self._helper
        process, given = self._helper
        try:
            ended, _, usage = os.wait4(process, options)
        except ChildProcessError:  # The program has collected it.
            self._helper = None
            return
        if ended:
            self.background_seconds += usage.ru_utime + usage.ru_stime - given
            self._helper = None

    def _end_helper(self) -> None:
        if self._helper:
            self._collect(os.WNOHANG)
        if self._helper:
            with suppress(OSError):
                os.killpg(self._helper[0], signal.SIGKILL)


COMPILER = Compiler()
