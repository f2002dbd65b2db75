"""The standard Fortran symbols of LAPACK, in front of tuned routines.

An operation serves the routine and flags that its `reference` names. Each wrapper is written from the routine's row in
the kernel table: it checks the arguments, calls a tuned routine if one means the same, and else forwards the call.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from dlalang.blocked.checked import Operation
from dlalang.codegen import low
from dlalang.codegen.c_printer import type_name
from dlalang.codegen.library_calls import value_parameters
from dlalang.dtypes import DType
from dlalang.engine.verifying import every_order, first_failure
from dlalang.errors import NumericalError
from dlalang.kernels.spec import FLAG_VALUES, INTEGER_FLAGS, Cause, Kernel, Shape, When
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call
from dlalang.sources import modules
from dlalang.sources.operations import OperationSource
from dlalang.tuning.tables import Table

_HERE = Path(__file__).parent
_WRAPPER = """
HIDDEN void dla_next_{name}({next_parameters})
{{
    static void (*known)(void);
    ((void (*)({next_parameters}))dla_find_next(&known, "{prefix}{name}_"))({next_arguments});
}}

void {name}_({parameters})
{{
{body}
    dla_count(FORWARDED);
    dla_next_{name}({forwarded});
}}
"""


def reference_call(operation: Operation | None) -> Call | None:
    """The reference, if it is one call of LAPACK on exactly the operation's operands, with any sizes.

    Unblocked routines are never replaced: the underlying library's own routines, which ours may call, are made of them.
    """
    if not operation or operation.requires:
        return None
    match operation.reference and operation.reference.body:
        case (Call(kernel, _, sizes, (), operands) as call,) if kernel.replaceable:
            is_whole = [(view.buffer, view.extent) for view in operands] == [(b, b.shape) for b in operation.buffers]
            if is_whole and sorted(map(str, sizes)) == sorted(operation.sizes):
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


def library_cases() -> dict[tuple[Kernel, tuple[str, ...]], str]:
    """The first operation of the library for each routine and its flags."""
    found: dict[tuple[Kernel, tuple[str, ...]], str] = {}
    for name in modules.library_names():
        operation = modules.load_library(name, DType.D).visible.get(name)
        if isinstance(operation, Operation) and (call := reference_call(operation)):
            found.setdefault((_routine(call), call.flags), name)
    return found


def _exported(tables: Sequence[Table]) -> dict[Kernel, list[tuple[Call, Table]]]:
    found: dict[Kernel, list[tuple[Call, Table]]] = {kernel: [] for kernel, _ in library_cases()}
    for table in tables:
        if call := reference_call(table.operation):
            found.setdefault(_routine(call), []).append((call, table))
    return found


def renames(tables: Sequence[Table], dtype: DType, prefix: str) -> str:
    """For the top of a source of tuned routines: where they call a routine that we export, they mean the next one."""
    names = (kernel.routine(dtype) for kernel in _exported(tables))
    return "".join(f"#define {prefix}{name}_ dla_next_{name}\n" for name in names)


def forwarded(tables: Sequence[Table]) -> list[str]:
    lines = []
    for kernel, served in _exported(tables).items():
        ours = sorted({"".join(call.flags) for call, _ in served})
        others = [
            form
            for flags in product(*map(FLAG_VALUES.__getitem__, kernel.flags))
            if (form := "".join(flags)) not in ours
        ]
        causes = others if len(others) < 3 else [f"all but {', '.join(ours)}"]
        if kernel.real_diagonal:
            causes.append("a diagonal that is not real")
        if "scale" in kernel.signature:
            causes.append("equations that need a perturbation or a scale factor")
        if causes:
            lines.append(f"?{kernel.name}: {', '.join(causes) if ours else 'all'}")
    return lines


def sources(tables: Sequence[Table], header: str, prefix: str, counted: list[str]) -> dict[str, str]:
    descriptions = "".join(f"    {json.dumps(text).replace('?', '_')},\n" for text in counted)
    found = {name: (_HERE / name).read_text() for name in ("lapack_checks.h", "lapack_support.h")}
    found["lapack_support.c"] = (
        f"#define _GNU_SOURCE\nstatic const char *const counted[] = {{\n{descriptions}}};\n"
        f'#include "lapack_support.h"\n'
    )
    for dtype in dict.fromkeys(table.source.options.dtype for table in tables):
        data = low.data_type(dtype)
        text = f'#include "{header}"\n\ntypedef {type_name(data)} T;\ntypedef {type_name(data.real)} REAL;\n'
        text += '#include "lapack_checks.h"\n'
        for kernel, served in _exported(tables).items():
            text += _wrapper(kernel, dtype, prefix, [pair for pair in served if pair[1].source.options.dtype is dtype])
        found[f"lapack_{dtype.letter}.c"] = text
    return found


def _wrapper(kernel: Kernel, dtype: DType, prefix: str, served: list[tuple[Call, Table]]) -> str:
    """Flags and integers come by address, under their name and `_`."""
    given, words, name = value_parameters(kernel, dtype), kernel.arguments(dtype), kernel.routine(dtype)
    values = [word for word in words if word in kernel.derived or (word in given and given[word].kind != "pointer")]
    letters = [flag for flag in kernel.flags if flag not in INTEGER_FLAGS]
    types = {word: type_name(kind).replace("dla_int", "int") for word, kind in given.items()}
    types |= {"info": "int *", "scale": "REAL *"} | {
        word: "const char *" if word in letters else "const int *" for word in values
    }
    arguments = [f"{word}_" if word in values else word for word in words]
    parameters = [types.get(word, "void *") + argument for word, argument in zip(words, arguments, strict=True)]
    lines = [f"const int {word} = *{word}_{' & ~32' if word in letters else ''};" for word in values]
    for number, word in enumerate(words, 1):
        if fault := _fault(kernel, dtype, word):
            lines += [f"if ({fault}) {{", f'    dla_refuse("{name.upper()}", {number}, info);', "    return;", "}"]
    for call, table in served:
        lines += _tuned_call(kernel, call, table)
    return _WRAPPER.format(
        name=name,
        prefix=prefix,
        parameters=", ".join(parameters),
        next_parameters=", ".join([*parameters, *(f"size_t {flag}_length" for flag in letters)]),
        next_arguments=", ".join([*arguments, *(f"{flag}_length" for flag in letters)]),
        forwarded=", ".join([*arguments, *("1" for _ in letters)]),
        body="\n".join(f"    {line}" for line in lines),
    )


def _rows(shape: Shape | When[Shape]) -> str:
    if isinstance(shape, When):
        return f"{_is(shape.flag, shape.value)} ? {_rows(shape.then)} : {_rows(shape.otherwise)}"
    return str(shape[0])


def _is(flag: str, value: str) -> str:
    return f"{flag} == {value}" if flag in INTEGER_FLAGS else f"{flag} == '{value}'"


def _fault(kernel: Kernel, dtype: DType, word: str) -> str:
    """When LAPACK refuses this argument."""
    if word in kernel.flags:
        values = [value for value in FLAG_VALUES[word] if value != "T" or not (kernel.hermitian and dtype.is_complex)]
        return f"!({' || '.join(_is(word, value) for value in values)})"
    if word in kernel.sizes:
        return f"{word} < 0"
    if word == "lwork":
        return f"lwork != -1 && lwork < max({kernel.least_work}, 1)"
    if word.startswith("ld"):
        return f"{word} < max({_rows(kernel.operand(word[2:]).shape)}, 1)"
    return ""


def _tuned_call(kernel: Kernel, call: Call, table: Table) -> Iterator[str]:
    conditions = list(map(_is, kernel.flags, call.flags))
    written = next(operand.name for operand in kernel.operands if operand.is_written)
    if "lwork" in kernel.derived:
        conditions.append("lwork != -1")
    # LAPACK either does not look for a zero on such a diagonal, or leaves the matrix as it is.
    stops_at_zero = kernel.info is Cause.SINGULAR and not kernel.survives_info
    divisor = written if stops_at_zero else kernel.divides_by
    if divisor and kernel.named_flags(call.flags).get("diag") != "U":
        conditions.append(f"is_regular(n, {divisor}, ld{divisor})")
    if factor := kernel.real_diagonal:
        conditions.append(f"has_real_diagonal(n, {factor}, ld{factor})")
    names = dict(zip(map(str, call.sizes), kernel.sizes, strict=True))
    operands = (word for o in kernel.operands for word in (o.name, f"ld{o.name}") if word in kernel.signature.split())
    arguments = ", ".join([*map(names.__getitem__, table.source.sizes), *operands])
    if "scale" in kernel.signature:
        conditions.append(f"solves_unscaled({table.function}, isgn, {arguments})")
    yield f"if ({' && '.join(conditions) or 1}) {{"
    yield "    *scale = 1, *info = 0;" if "scale" in kernel.signature else f"    *info = {table.function}({arguments});"
    if "lwork" in kernel.derived:
        yield f"    *(T *)work = max({kernel.least_work}, 1);"
    yield from ("    return;", "}")
