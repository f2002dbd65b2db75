"""The standard Fortran symbols of LAPACK, in front of tuned routines. An operation serves the routine and
flags that its `reference` names."""

import json
from collections.abc import Sequence
from pathlib import Path

from dlalang.blocked.checked import Operation
from dlalang.codegen import low
from dlalang.codegen.c_printer import type_name
from dlalang.dtypes import DType
from dlalang.kernels.table import KERNELS
from dlalang.library.tables import Table
from dlalang.program.ir import Call

OPERATIONS = ("chol", "chol_upper", "trinv", "trinv_upper", "lauum", "lauum_upper", "sygst", "lu", "qr", "sylv")
CASES = {
    "potrf": ("L", "U"),
    "trtri": ("LN", "UN"),
    "lauum": ("L", "U"),
    "sygst": ("1L",),
    "getrf": ("",),
    "geqrf": ("",),
    "trsyl": ("NN1",),
}
"""The flags for which each routine can be ours."""
_NEVER_OURS = {
    "trtri": "a unit diagonal",
    "sygst": "itype 2 and 3, the upper triangle, and a factor whose diagonal is not real",
    "lauum": "a diagonal that is not real",
    "trsyl": "transposes, isgn -1, and equations that need a perturbation or a scale factor",
}
_HERE = Path(__file__).parent


def served_case(operation: Operation) -> tuple[str, str] | None:
    """The routine and its flags, if the reference is one call on exactly the operation's operands."""
    match operation.reference and operation.reference.body:
        case (Call(kernel, flags, _, _, operands),) if [(v.buffer, v.extent) for v in operands] == [
            (b, b.shape) for b in operation.buffers
        ]:
            routine, spelled = kernel.name.removesuffix("3"), "".join(flags)
            general = len(operation.sizes) == len(kernel.sizes) and all(size.symbol for size in operands[0].extent)
            return (routine, spelled) if spelled in CASES.get(routine, ()) and general else None
    return None


def may_use_reference(operation: Operation) -> bool:
    """trsyl3 calls trsyl, which would be ours again."""
    return (served_case(operation) or ("",))[0] != "trsyl"


def exported(dtype: DType) -> list[str]:
    return [KERNELS[routine].routine(dtype) for routine in CASES]


def renames(dtype: DType, prefix: str) -> str:
    """For the top of a source of tuned routines: where they call a routine that we export, they mean the next one."""
    return "".join(f"#define {prefix}{routine}_ dla_next_{routine}\n" for routine in exported(dtype))


def forwarded(tables: Sequence[Table]) -> list[str]:
    served = {served_case(table.operation) for table in tables}
    missing = {
        routine: [flags or "all" for flags in cases if (routine, flags) not in served]
        for routine, cases in CASES.items()
    }
    causes = {routine: [*missing[routine], *filter(None, [_NEVER_OURS.get(routine)])] for routine in CASES}
    return [f"?{routine}: {', '.join(parts)}" for routine, parts in causes.items() if parts]


def sources(tables: Sequence[Table], header: str, prefix: str, counted: list[str]) -> dict[str, str]:
    descriptions = "".join(f"    {json.dumps(text).replace('?', '_')},\n" for text in counted)
    found = {name: (_HERE / name).read_text() for name in ("lapack.h", "lapack_support.h")}
    found["lapack_support.c"] = (
        f"#define _GNU_SOURCE\nstatic const char *const counted[] = {{\n{descriptions}}};\n"
        f'#include "lapack_support.h"\n'
    )
    for dtype in dict.fromkeys(table.operation.dtype for table in tables):
        ours = {served_case(table.operation): table.function for table in tables if table.operation.dtype is dtype}
        reduction = KERNELS["sygst"].routine(dtype)[1:]
        macros = {
            "T": type_name(low.data_type(dtype)),
            "REAL": type_name(low.data_type(dtype.real)),
            "IS_COMPLEX": int(dtype.is_complex),
            "LETTER": dtype.letter,
            "UPPER_LETTER": f'"{dtype.letter.upper()}"',
            "SYGST": reduction,
            "UPPER_SYGST": f'"{reduction.upper()}"',
            "PREFIX": f'"{prefix}"',
        }
        macros |= {
            f"OURS_{name.upper()}_{flags}": ours.get((name, flags), "NULL")
            for name, cases in CASES.items()
            for flags in cases
        }
        definitions = "".join(f"#define {name} {value}\n" for name, value in macros.items())
        found[f"lapack_{dtype.letter}.c"] = f'#include "{header}"\n\n{definitions}#include "lapack.h"\n'
    return found
