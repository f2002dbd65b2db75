"""The ways in which a kernel may have to write its output, chosen between at run time."""

from collections.abc import Callable

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.tiled.arithmetic import STREAM_BYTES


def for_each_way(
    f: FunctionBuilder, beta: Value, output: Value, may_stream: bool, write: Callable[[Value | None, bool], None]
) -> None:
    """Calls `write` with beta, or None if the output is overwritten, and with whether to stream."""

    def overwrite() -> None:
        if not may_stream:
            write(None, False)
            return
        with f.when((output.cast(INDEX) % STREAM_BYTES).eq(0)):
            write(None, True)
        with f.otherwise():
            write(None, False)

    if low.constant_of(beta) == 0:
        overwrite()
    elif isinstance(beta, low.Const):
        write(beta, False)
    else:
        with f.when(beta.eq(0)):
            overwrite()
        with f.otherwise():
            write(beta, False)
