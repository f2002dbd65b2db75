"""LAPACK's Fortran symbols, in front of tuned routines, under their plain names and those of pip's SciPy and NumPy.

Each is written from the routine's row in the kernel table: it checks the arguments, calls a tuned routine if one means
the same, and else forwards the call.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dlalang.codegen import low, survey
from dlalang.codegen.c_printer import type_name
from dlalang.codegen.library_calls import value_parameters
from dlalang.dtypes import DType
from dlalang.kernels.spec import INTEGER_FLAGS, Cause, Content, Kernel, Shape, When
from dlalang.library import routines
from dlalang.library.routines import DRIVERS, Served
from dlalang.native.blas import Blas
from dlalang.tuning.tables import Table

_HERE = Path(__file__).parent
BINDING = "#define DLA_BLAS(name) dla_next_##name\n#define DLA_CBLAS(name) dla_next_##name\n"
"""For the top of a source of tuned routines. They mean the underlying library's routines, also those that we export."""
_THREAD_CONTROLS = (low.Signature("get_threads", low.INT, ()), low.Signature("set_threads", low.VOID, (low.INDEX,)))
_NEXT = """
HIDDEN {result} dla_next_{name}({parameters})
{{
    static void (*known)(void);
    {leave}(({result} (*)({parameters}))dla_find_next(&known, "{symbol}"))({arguments});
}}
"""
_ROUTINE = """
static void do_{name}({by_value})
{{
{body}
}}

static int fault_in_{name}({wide_values})
{{
{faults}
    return 0;
}}

void {name}_({narrow})
{{
    const int fault = fault_in_{name}({values});
    if (fault)
        dla_refuse("{upper}", fault, info);
    else
        do_{name}({given});
}}

void scipy_{name}_({narrow}) __attribute__((alias("{name}_")));

void scipy_{name}_64_({wide})
{{
    static void (*known)(void);
    int narrow_info = 0;
{before}
    if ({is_ours}) {{
{during}
        *info = narrow_info;
    }} else {{
        ((void (*)({wide}{lengths}))dla_find_other(&known, "scipy_{name}_64_"))({passed});
    }}{after}
}}
"""


def sources(
    tables: Sequence[Table], modules: Sequence[low.Module], header: str, blas: Blas, counted: list[str]
) -> dict[str, str]:
    found = {name: (_HERE / name).read_text() for name in ("lapack_checks.h", "lapack_support.h")}
    found["lapack_support.c"] = _support(modules, blas, counted)
    for dtype in dict.fromkeys(table.source.options.dtype for table in tables):
        data = low.data_type(dtype)
        text = f'#include "{header}"\n\ntypedef {type_name(data)} T;\ntypedef {type_name(data.real)} REAL;\n'
        text += '#include "lapack_checks.h"\n'
        served = routines.exported([table for table in tables if table.source.options.dtype is dtype])
        found[f"lapack_{dtype.letter}.c"] = text + "".join(_Routine(k, dtype, blas, served).text() for k in served)
    return found


def _support(modules: Sequence[low.Module], blas: Blas, counted: list[str]) -> str:
    """A BLAS with the names of SciPy's is opened apart, since as a dependency it would take all of SciPy's calls."""
    descriptions = "".join(f"    {json.dumps(text).replace('?', '_')},\n" for text in counted)
    text = (
        f"#define _GNU_SOURCE\nstatic const char *const counted[] = {{\n{descriptions}}};\n"
        f"static const char *const opened_apart = {json.dumps(blas.path.name) if blas.prefix else 0};\n"
        '#include "lapack_support.h"\n\ntypedef int dla_int;\n'
    )
    used = (routine for module in modules for routine in survey.externals(module) if "blas" in routine.origin)
    symbols = {routine: blas.symbol(routine.name, routine.origin) for routine in used}
    for routine, symbol in (symbols | dict(zip(_THREAD_CONTROLS, blas.thread_controls, strict=False))).items():
        arguments = [f"a{number}" for number in range(len(routine.parameters))]
        text += _NEXT.format(
            name=routine.name,
            symbol=symbol,
            result=type_name(routine.result),
            leave="" if routine.result == low.VOID else "return ",
            parameters=", ".join(f"{type_name(t)} {a}" for t, a in zip(routine.parameters, arguments, strict=True))
            or "void",
            arguments=", ".join(arguments),
        )
    return text


class _Routine:
    def __init__(self, kernel: Kernel, dtype: DType, blas: Blas, served: dict[Kernel, list[Served]]) -> None:
        self.kernel, self.dtype, self.blas, self.served = kernel, dtype, blas, served
        self.words, given = kernel.arguments(dtype), value_parameters(kernel, dtype)
        self.pointers = {word: type_name(kind) for word, kind in given.items() if kind.kind == "pointer"}
        self.pointers |= {"info": "dla_int *", "scale": "REAL *", "work": "T *"}
        self.values = [word for word in self.words if word not in self.pointers]
        self.letters = [flag for flag in kernel.flags if flag not in INTEGER_FLAGS]
        self.pivots = next((operand for operand in kernel.operands if operand.content is Content.PIVOTS), None)

    def parameters(self, integer: str, by_value: bool = False) -> str:
        def declared(word: str) -> str:
            if word in self.pointers:
                return self.pointers[word].replace("dla_int", integer) + word
            kind = "char" if word in self.letters else integer
            return f"{kind} {word}" if by_value else f"const {kind} *{word}"

        return ", ".join(map(declared, self.words))

    def value(self, word: str) -> str:
        return f"(char)(*{word} & ~32)" if word in self.letters else f"*{word}" if word in self.values else word

    def text(self) -> str:
        name, values = self.kernel.routine(self.dtype), ", ".join(map(self.value, self.values))
        faults = ((number, self.fault(word)) for number, word in enumerate(self.words, 1))
        fits = [f"*{word} <= INT_MAX" for word in self.values if word not in (*self.kernel.flags, "lwork")]
        narrowed = {"info": "&narrow_info", "lwork": "(int)min(*lwork, INT_MAX)", "ipiv": "narrow_pivots"}
        during = [f"do_{name}({', '.join(narrowed.get(word, self.value(word)) for word in self.words)});"]
        before = [f"const int fits = !fault_in_{name}({values}) && {' && '.join(fits)};"]
        if self.pivots:
            count = re.sub(r"\w+", lambda word: self.value(word[0]), _rows(self.pivots.shape))
            given = "NULL" if self.pivots.is_written else "ipiv"
            before.append(
                f"int near[NEAR_PIVOTS], *const narrow_pivots = fits ? narrowed({count}, {given}, near) : NULL;"
            )
            during += [f"widen({count}, narrow_pivots, ipiv);"] * self.pivots.is_written
        return _ROUTINE.format(
            name=name,
            upper=name.upper(),
            by_value=self.parameters("int", by_value=True),
            narrow=self.parameters("int"),
            wide=self.parameters("int64_t"),
            wide_values=", ".join(f"int64_t {word}" for word in self.values),
            values=values,
            given=", ".join(map(self.value, self.words)),
            passed=", ".join([*self.words, *("1" for _ in self.letters)]),
            lengths=", size_t" * len(self.letters),
            body=_indented(self.body(), 1),
            faults=_indented(
                (line for n, fault in faults if fault for line in (f"if ({fault})", f"    return {n};")), 1
            ),
            before=_indented(before, 1),
            is_ours="narrow_pivots" if self.pivots else "fits",
            during=_indented(during, 2),
            after="\n    if (narrow_pivots != near)\n        free(narrow_pivots);" if self.pivots else "",
        )

    def fault(self, word: str) -> str:
        """When LAPACK refuses this argument. A condition on two sizes is blamed on the later."""
        kernel = self.kernel
        if word in kernel.flags:
            return f"!({' || '.join(_is(word, value) for value in routines.allowed(kernel, word, self.dtype))})"
        if word in kernel.sizes:
            needs = (need for need in kernel.needs if not isinstance(need, When))
            own = (need for need in needs if max(need.symbols(), key=kernel.sizes.index) == word)
            return " || ".join(f"{margin} < 0" for margin in (word, *own))
        if word == "lwork":
            return f"lwork != -1 && lwork < max({kernel.least_work}, 1)"
        if word.startswith("ld"):
            return f"{word} < max({_rows(kernel.operand(word[2:]).shape)}, 1)"
        return ""

    def body(self) -> Iterator[str]:
        kernel, served = self.kernel, self.served[self.kernel]
        for one in served:
            yield from self.tuned_call(one, takes_any_form=one is served[-1] and "scale" in self.words)
        if routines.is_composed(kernel, self.served):
            first, second = (f"do_{self.dtype.letter}{part}({words}, info);" for part, words in DRIVERS[kernel].items())
            yield from (first, "if (*info == 0)", f"    {second}")
            return
        arguments = [*(f"&{word}" if word in self.values else word for word in self.words), *"1" * len(self.letters)]
        kind = f"void (*)({self.parameters('int')}{', size_t' * len(self.letters)})"
        yield "static void (*known)(void);"
        yield "dla_count(FORWARDED);" if "lwork" not in self.words else "if (lwork != -1) dla_count(FORWARDED);"
        symbol = self.blas.symbol(kernel.routine(self.dtype))
        yield f'(({kind})dla_find_next(&known, "{symbol}"))({", ".join(arguments)});'

    def conditions(self, served: Served) -> Iterator[str]:
        """Beside those on the flags."""
        kernel, call = self.kernel, served.call
        for size, ours in zip(kernel.sizes, call.sizes, strict=True):
            if (first := kernel.sizes[call.sizes.index(ours)]) != size:
                yield f"{size} == {first}"
        if "lwork" in self.words:
            yield "lwork != -1"
        # LAPACK either does not look for a zero on such a diagonal, or leaves the matrix as it is.
        stops_at_zero = kernel.info is Cause.SINGULAR and not kernel.survives_info
        divisor = next(o.name for o in kernel.operands if o.is_written) if stops_at_zero else kernel.divides_by
        if divisor and kernel.named_flags(call.flags).get("diag") != "U":
            yield f"is_regular(n, {divisor}, ld{divisor})"
        if factor := kernel.real_diagonal:
            yield f"has_real_diagonal(n, {factor}, ld{factor})"

    def tuned_call(self, served: Served, takes_any_form: bool) -> Iterator[str]:
        kernel, (call, table) = self.kernel, served
        same = {
            flag: "(" + " || ".join(_is(flag, other) for other in routines.alike(flag, value, self.dtype)) + ")"
            for flag, value in kernel.named_flags(call.flags).items()
        }
        conditions = [*(() if takes_any_form else same.values()), *self.conditions(served)]
        names = dict(zip(map(str, call.sizes), kernel.sizes, strict=True))
        operands = (word for o in kernel.operands for word in (o.name, f"ld{o.name}") if word in self.words)
        arguments = ", ".join([*map(names.__getitem__, table.source.sizes), *operands])
        if "scale" in self.words:
            form = ", ".join([*(f"!{condition}" for condition in same.values()), call.flags[-1]])
            conditions.append(f"solves_unscaled({table.function}, (form){{{form}}}, {arguments})")
        yield f"if ({' && '.join(conditions) or 1}) {{"
        yield "    *scale = 1, *info = 0;" if "scale" in self.words else f"    *info = {table.function}({arguments});"
        if "lwork" in self.words:
            yield f"    *work = max({kernel.least_work}, 1);"
        yield from ("    return;", "}")


def _indented(lines: Iterable[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)


def _rows(shape: Shape | When[Shape]) -> str:
    if isinstance(shape, When):
        return f"{_is(shape.flag, shape.value)} ? {_rows(shape.then)} : {_rows(shape.otherwise)}"
    return str(shape[0])


def _is(flag: str, value: str) -> str:
    return f"{flag} == {value}" if flag in INTEGER_FLAGS else f"{flag} == '{value}'"
