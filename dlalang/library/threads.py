"""What a built library needs in order to run tasks, and to learn how many threads it may use."""

from functools import cache
from pathlib import Path

from dlalang.codegen import tasks
from dlalang.errors import ToolError
from dlalang.native import cc
from dlalang.native.blas import Blas
from dlalang.notices import warn_once

FILE = "tasks.c"
BINDING = "#define DLA_TASKS(name) name\n"
"""For the top of the other sources."""
_PROBE = b"#include <omp.h>\nint main(void) { return omp_get_max_threads(); }\n"


def source(blas: Blas, is_opened_apart: bool) -> str:
    """A BLAS that is opened apart is reached through functions of lapack_support.c."""
    names = ("dla_next_get_threads", "dla_next_set_threads") if is_opened_apart else blas.thread_controls
    heading = "#define DLA_GET_THREADS {}\n#define DLA_SET_THREADS {}\n".format(*names) if blas.thread_controls else ""
    own = tasks.c_text('__attribute__((visibility("hidden")))') + Path(__file__).with_name("spinners.h").read_text()
    return f"#define _GNU_SOURCE\n{heading}{own}"


@cache
def flags() -> tuple[str, ...]:
    try:
        cc.product({"probe.c": _PROBE}, ["-fopenmp", "probe.c"])
    except ToolError:
        warn_once("the C compiler has no OpenMP, so the library runs its tasks on one thread")
        return ("-pthread",)
    return ("-pthread", "-fopenmp")
