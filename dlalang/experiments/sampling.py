"""Runs a Sampler script in a process of its own, so that a call that crashes can be named afterwards."""

import itertools
import logging
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dlalang import files
from dlalang.errors import Error
from dlalang.experiments.protocol import Interpreter
from dlalang.native.setup import Machine

_WATCHED = 1 << 20
"""Calls of one batch whose lines are known."""


def sample_script(path: Path | None, blas: str | None, threads: int) -> int:
    """From a file or standard input to standard output. Gives the exit status."""
    name = str(path or "<stdin>")
    with tempfile.TemporaryFile() as shared:
        watch = np.memmap(shared, np.int64, "w+", shape=(1 + _WATCHED,))
        watch[0] = -1
        command = [sys.executable, "-m", __name__, str(shared.fileno()), str(path or ""), blas or "", str(threads)]
        status = subprocess.run(command, pass_fds=[shared.fileno()]).returncode
        place = int(watch[0])
        if place < 0 and status >= 0:
            return status
        line = f":{watch[1 + place]}" if 0 <= place < _WATCHED else ""
    cause = f"crashed ({signal.strsignal(-status)})" if status < 0 else "made the library end the process"
    print(f"{name}{line}: error: this call {cause}; check its arguments and the sizes of its operands", file=sys.stderr)
    return 1


def _lines(path: str) -> Iterator[str]:
    """Standard input is read as it comes, unless it is in an encoding that has to be seen whole."""
    if not path:
        first = sys.stdin.buffer.readline()
        if b"\0" not in first and not first.startswith((b"\xff\xfe", b"\xfe\xff")):
            chunks = (files.decode(chunk, "the input") for chunk in itertools.chain([first], sys.stdin.buffer))
            return (line for chunk in chunks for line in files.plain(chunk).removesuffix("\n").split("\n"))
    text = files.read_text(Path(path)) if path else files.decode(first + sys.stdin.buffer.read(), "the input")
    return iter(files.plain(text).split("\n"))


def _main(descriptor: str, path: str, blas: str, threads: str) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    logging.basicConfig(format="dlac: %(message)s")
    results = os.fdopen(os.dup(1), "w", buffering=1, errors="backslashreplace")
    os.dup2(2, 1)  # Libraries print their complaints to standard output.

    def tell(message: str) -> None:
        print(f"{path or '<stdin>'}:{message}", file=sys.stderr)

    def write(text: str) -> None:
        print(text, end="", file=results, flush=True)

    with os.fdopen(int(descriptor), "r+b") as shared:
        watch = np.memmap(shared, np.int64, "r+")
    try:
        return 2 * bool(Interpreter(Machine.of(blas or None, int(threads)), write, tell, watch).run(_lines(path)))
    except Error as error:
        print(f"dlac: error: {error}", file=sys.stderr)
        return error.exit_status


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
