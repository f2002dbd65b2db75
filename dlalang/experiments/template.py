"""A commented experiment file to start from."""

from collections.abc import Sequence

from dlalang.experiments.routines import Routine, routine
from dlalang.kernels.spec import FLAG_VALUES
from dlalang.sources import modules
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options

_HEAD = """\
# Run this with: dlac experiment FILE

repetitions = 10                # Each round takes all points in a new order.
threads = 1                     # A list compares several.
# counters = ["page-faults"]    # PAPI or perf names.

[range]                         # Every combination is a point.
n = "64:1024:64"                # first:last:step. A list may also hold words, used as {name}.
"""
_OPTIONS = """\
# cold = true                   # Operands start in memory; a list names some of them.
"""
_OF_CALLS = """\
# sum = { k = "0:n-1:64" }      # Repeats the calls, and adds up their times.
# parallel = true               # Threads share out the calls, or the values of `sum`.
"""


def template(names: Sequence[str]) -> str:
    """For routines such as dgemm, and for operations of the library."""
    parts = [_HEAD]
    for name in names:
        if name in modules.library_names():
            parts.append(
                f'[[series]]\ntarget = "{name}"\nsizes = {{ {_sizes(name)}, b = 64 }}\n'
                f'# algorithms = ["reference"]    # By default all.\n{_OPTIONS}'
            )
        else:
            called = routine(name, modules.library_names())
            parts.append(
                f"[[series]]\n# {name} {' '.join(called.kernel_words())}\n"
                f'calls = ["{" ".join(usual_call(called))}"]\n{_OPTIONS}{_OF_CALLS}'
            )
    return "\n".join(parts)


def _sizes(name: str) -> str:
    return ", ".join(f'{size} = "n"' for size in open_source(name, Options()).sizes)


def usual_call(called: Routine, size: str = "n") -> list[str]:
    known = {o.name for o in called.kernel.operands} if called.kernel and not called.kernel.hidden_sizes else set()
    words = [called.name]
    for name, kind in called.parameters:
        plain = name.lower()
        if kind == "char" or name in FLAG_VALUES:
            words.append(FLAG_VALUES.get(plain, FLAG_VALUES.get(name, ("N",)))[0])
        elif name in known:
            words.append(name)
        elif plain in ("alpha", "beta", "scale", "isgn") or plain.startswith("inc"):
            words.append("1")
        elif kind == "int" and not plain.endswith(("piv", "pvt")) and plain != "iwork":
            words.append({"info": "0", "lwork": f"64*{size}"}.get(plain, size))
        else:
            words.append(f"{name}[2*{size}*{size}+128*{size}]")
    return words
