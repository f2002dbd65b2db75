"""The routines of LAPACK that a built library exports, and the operations that serve them.

An operation serves the routine and flags that its `reference` names. A driver is made of other routines.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from dlalang import places
from dlalang.blocked.checked import Operation
from dlalang.dtypes import DType
from dlalang.engine.verifying import every_order, first_failure
from dlalang.errors import NumericalError
from dlalang.kernels.shorthand import k, n, triangle
from dlalang.kernels.spec import FLAG_VALUES, Content, Kernel, Operand
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call
from dlalang.sources import modules
from dlalang.sources.operations import OperationSource
from dlalang.tuning.tables import Table


class Served(NamedTuple):
    call: Call
    table: Table


_RIGHT_SIDES = Operand("B", "rw", (n, k))
_GESV = Kernel(
    "gesv",
    "n k A ldA ipiv B ldB info",
    (Operand("A", "rw", (n, n)), Operand("ipiv", "w", (n,), content=Content.PIVOTS), _RIGHT_SIDES),
)
_POSV = Kernel("posv", "uplo n k A ldA B ldB info", (triangle("A", "rw"), _RIGHT_SIDES))
DRIVERS = {
    _GESV: {"getrf": "n, n, A, ldA, ipiv", "getrs": "'N', n, k, A, ldA, ipiv, B, ldB"},
    _POSV: {"potrf": "uplo, n, A, ldA", "potrs": "uplo, n, k, A, ldA, B, ldB"},
    KERNELS["potri"]: {"trtri": "uplo, 'N', n, A, ldA", "lauum": "uplo, n, A, ldA"},
}
"""The routines that each calls, with their arguments, for as long as `info` stays 0."""


def reference_call(operation: Operation | None) -> Call | None:
    """The reference, if it is one call of LAPACK on exactly the operation's operands, with all the sizes it allows.

    Unblocked routines are never replaced: the underlying library's own routines, which ours may call, are made of them.
    """
    if not operation:
        return None
    match operation.reference and operation.reference.body:
        case (Call(kernel, flags, sizes, (), operands) as call,) if kernel.replaceable:
            is_whole = [(view.buffer, view.extent) for view in operands] == [(b, b.shape) for b in operation.buffers]
            needs = [need.substitute(dict(zip(kernel.sizes, sizes, strict=True))) for need in kernel.needed(flags)]
            asks_no_more = all(not condition.positive and condition.margin in needs for condition in operation.requires)
            if is_whole and asks_no_more and set(map(str, sizes)) == set(operation.sizes):
                return call
    return None


def _routine(call: Call) -> Kernel:
    return KERNELS[call.kernel.stands_for or call.kernel.name]


def may_use_reference(operation: Operation) -> bool:
    """A routine that stands for another calls it, and that would be ours again."""
    call = reference_call(operation)
    return not (call and call.kernel.stands_for)


def require_same_meaning(source: OperationSource) -> None:
    """An operation takes the place of its reference, so the reference must meet its postcondition."""
    call = reference_call(source.operation)
    if not call or not source.options.machine.blas.has(call.kernel.routine(source.options.dtype)):
        return
    if failure := first_failure(source, "reference", every_order(len(source.sizes))):
        raise NumericalError(f"{source.name} cannot stand in for {call.kernel.name}, since its {failure}")


def _bundled_operations() -> Iterator[tuple[str, Operation | None]]:
    for name in modules.library_names():
        yield name, modules.load_library(name, DType.D).operations.get(name)
    path = places.bundled("algorithms") / "lapack/forms.dla"
    forms = modules.load_file(path, DType.D)
    yield from ((f"{path}:{name}", forms.operations[name]) for name in forms.subjects)


def library_cases() -> dict[tuple[Kernel, tuple[str, ...]], str]:
    """The first bundled operation for each routine and its flags, as a target."""
    found: dict[tuple[Kernel, tuple[str, ...]], str] = {}
    for target, operation in _bundled_operations():
        if call := reference_call(operation):
            found.setdefault((_routine(call), call.flags), target)
    return found


def exported(tables: Sequence[Table]) -> dict[Kernel, list[Served]]:
    """Drivers come after their parts."""
    own = (kernel for kernel in KERNELS.values() if kernel.replaceable and kernel.library and not kernel.stands_for)
    found: dict[Kernel, list[Served]] = {kernel: [] for kernel in (*(k for k in own if k not in DRIVERS), *DRIVERS)}
    for table in tables:
        if call := reference_call(table.operation):
            found[_routine(call)].append(Served(call, table))
    return found


def is_composed(kernel: Kernel, served: dict[Kernel, list[Served]]) -> bool:
    """Whether it is a driver with a part that is ours."""
    return any(served[KERNELS[part]] for part in DRIVERS.get(kernel, ()))


def alike(flag: str, value: str, dtype: DType) -> tuple[str, ...]:
    """The values of a flag that mean the same."""
    for same in (("2", "3"), ("T", "C")) if not dtype.is_complex else (("2", "3"),):
        if value in same and (flag == "itype" or flag.startswith("trans")):
            return same
    return (value,)


def allowed(kernel: Kernel, flag: str, dtype: DType) -> list[str]:
    return [value for value in FLAG_VALUES[flag] if value != "T" or not (kernel.hermitian and dtype.is_complex)]


def forwarded(tables: Sequence[Table]) -> list[str]:
    """What is left to the underlying library, in words."""
    everything, causes = exported(tables), dict[str, str]()
    for kernel, served in everything.items():
        if is_composed(kernel, everything):  # Without flags, it calls the plain forms alone.
            parts = [f"?{part}" for part in DRIVERS[kernel] if causes[part] == "all" or (causes[part] and kernel.flags)]
            causes[kernel.name] = f"as far as it calls {' and '.join(parts)}" if parts else ""
        else:
            causes[kernel.name] = ", ".join(_exceptions(kernel, served)) if served else "all"
    return [f"?{name}: {cause}" for name, cause in causes.items() if cause]


def _exceptions(kernel: Kernel, served: list[Served]) -> Iterator[str]:
    types = dict.fromkeys(table.source.options.dtype for _, table in served)
    if "scale" in kernel.signature:
        yield "equations that need a perturbation or a scale factor"
        return
    others: dict[str, None] = {}
    for dtype in types:
        calls = (call for call, table in served if table.source.options.dtype is dtype)
        same = ([alike(*pair, dtype) for pair in kernel.named_flags(call.flags).items()] for call in calls)
        ours = {form for choices in same for form in product(*choices)}
        forms = product(*(allowed(kernel, flag, dtype) for flag in kernel.flags))
        others |= dict.fromkeys("".join(form) for form in forms if form not in ours)
    yield from others
    if all(len(set(call.sizes)) < len(call.sizes) for call, _ in served):
        yield " other than ".join(kernel.sizes[:-3:-1])
    if kernel.real_diagonal and any(dtype.is_complex for dtype in types):
        yield "a diagonal that is not real"
