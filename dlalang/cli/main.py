"""The entry point of dlac: finds the command, runs it, and turns errors into messages."""

import gc
import os
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from dlalang import interrupts
from dlalang.cli.index import COMMANDS
from dlalang.version import __version__

_INTERRUPTED = 130
_YOUNG_OBJECTS = 100_000
"""Between collections. A short command makes little garbage, and would spend a tenth of its time looking for it."""


def usage() -> str:
    lines = [f"  {name:<11} {summary}" for name, (_, summary) in COMMANDS.items()]
    return "\n".join(
        [
            "usage: dlac COMMAND TARGET [name=value ...] [options]",
            "",
            "TARGET is a .dla file, an operation of the library, or an einsum string.",
            "",
            *lines,
            "",
            "example: dlac predict chol n=2000 b=128",
            "'dlac COMMAND --help' shows a command's options.",
        ]
    )


def execute(arguments: Sequence[str]) -> int:
    """Runs one command line and gives its exit status."""
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(usage(), file=sys.stdout if arguments else sys.stderr)
        return 0 if arguments else 2
    if arguments[0] == "--version":
        print(f"dlac {__version__}")
        return 0
    from dlalang.cli import console
    from dlalang.errors import Error, InputError, suggestion

    name = arguments[0]
    try:
        if name not in COMMANDS:
            raise InputError(f"'{name}' is not a command: {suggestion(name, COMMANDS)}")
        console.listen()
        module, summary = COMMANDS[name]
        status: int = import_module(f"dlalang.cli.{module}").COMMANDS[name].execute(name, summary, arguments[1:])
        sys.stdout.flush()
    except SystemExit as request:  # From argparse, after its help.
        return int(request.code or 0)
    except Error as error:
        console.complain(error)
        return error.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OSError, MemoryError) as error:
        console.complain(InputError(str(error) or "there is not enough memory: choose smaller sizes"))
        return 2
    return status


def main() -> None:
    """The work runs in a second thread, so that Ctrl-C acts at once even while native code is running."""
    # Each library is told its thread count when it is used. Idle threads of NumPy's would disturb the timing.
    users_threads = os.environ.get("OPENBLAS_NUM_THREADS", "")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    gc.set_threshold(_YOUNG_OBJECTS)
    status = [1]

    def work() -> None:
        if sys.argv[1:] and sys.argv[1] in COMMANDS:
            import_module("dlalang.native.threads").note_silenced_numpy(users_threads)
        status.append(execute(sys.argv[1:]))

    worker = threading.Thread(target=work, daemon=True)
    try:
        worker.start()
        worker.join()
    except KeyboardInterrupt:
        show_cursor = "\x1b[?25h\n" * sys.stderr.isatty()
        os.write(2, f"{show_cursor}dlac: interrupted; finished measurements are kept\n".encode())
        interrupts.undo_all()
        os._exit(_INTERRUPTED)
    gc.freeze()
    sys.exit(status[-1])
