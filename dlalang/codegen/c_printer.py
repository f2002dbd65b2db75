"""Low-level code as C99. Vectors use the extensions that GCC and Clang share."""

import re
from collections.abc import Iterable, Iterator
from typing import assert_never

from dlalang.codegen import c_vectors, low, survey, tasks
from dlalang.codegen.low import Type, Value

_TYPES = {"bool": "int", "index": "ptrdiff_t", "size": "size_t", "blasint": "dla_int", "task": "dla_task"}
_TYPES |= {"mask": "ptrdiff_t", "job": "dla_job"}
_LEVELS = {"||": 1, "&&": 2, "==": 3, "!=": 3, "<": 3, "<=": 3, ">": 3, ">=": 3, "+": 4, "-": 4}
_LEVELS |= {"*": 5, "/": 5, "%": 5}
_HEADERS = {"complex.h": {"conj", "real", "imag"}, "math.h": {"sqrt", "fabs", "libm"}}
_PREFIX, _POSTFIX = 6, 7
_WIDTH = 110
_BINDING = """\
/* Define these to link against a library with other symbol names or with 64-bit integers. */
#ifndef DLA_BLAS
#define DLA_BLAS(name) name##_
#endif
#ifndef DLA_CBLAS
#define DLA_CBLAS(name) cblas_##name
#endif
#ifndef DLA_INT
#define DLA_INT int
#endif
typedef DLA_INT dla_int;"""
_UNWRITTEN = """\
/* GCC warns of workspace that a loop over no elements leaves unwritten, although none of it is read then. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif"""
_RUNTIME = """\
typedef void dla_task(ptrdiff_t *, ptrdiff_t);
#ifdef DLA_RUNTIME
{declarations}
#else
/* Stand-ins for dlalang's runtime. Compile with OpenMP for threads. */
#define DLA_RUNTIME(name) name
static inline void dla_parallel(dla_task *task, ptrdiff_t *shared, ptrdiff_t tasks, ptrdiff_t threads)
{{
    (void)threads;
#ifdef _OPENMP
#pragma omp parallel for schedule(dynamic) num_threads((int)threads)
#endif
    for (ptrdiff_t i = 0; i < tasks; i++)
        task(shared, i);
}}
static inline void *dla_borrow(ptrdiff_t bytes)
{{
    unsigned char *const memory = malloc((size_t)bytes + 64);
    if (!memory)
        return NULL;
    const size_t shift = 64 - (size_t)memory % 64;
    memory[shift - 1] = (unsigned char)shift;
    return memory + shift;
}}
static inline void dla_return(void *borrowed)
{{
    unsigned char *const memory = borrowed;
    free(memory ? memory - memory[-1] : NULL);
}}
#endif"""
_TASKS = """\
#ifdef DLA_TASKS
typedef int dla_job(ptrdiff_t *);
{declarations}
#else
/* Compile with OpenMP for threads. */
#define DLA_TASKS(name) name
{own}#endif"""
_HELPERS = {
    "min": "static inline ptrdiff_t dla_min(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }",
    "max": "static inline ptrdiff_t dla_max(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }",
}


def c_source(module: low.Module) -> str:
    used = [value for function in module.functions for value in survey.values(function.body)]
    operators = {value.operator for value in used if isinstance(value, low.Op)}
    operators |= {value.function.origin for value in used if isinstance(value, low.Apply)}
    headers = [header for header, offered in _HEADERS.items() if operators & offered]
    named = (v for v in used if isinstance(v, low.Const) and v.name and v.type not in (low.TASK, low.JOB))
    constants = sorted({(int(constant.number), constant.name) for constant in named})
    externals = survey.externals(module)
    for_tasks = [signature for signature in externals if signature in tasks.FUNCTIONS]
    from_runtime = [s for s in externals if s.origin == "runtime" and s not in for_tasks]
    sections = [
        comment(module.comment),
        "\n".join(f"#include <{header}>" for header in (*headers, "stddef.h", "stdlib.h")),
        _BINDING,
        _UNWRITTEN if low.MALLOC in externals else "",
        "\n".join(_external(s) for s in externals if s.origin not in ("libc", "libm", "runtime")),
        _RUNTIME.format(declarations="\n".join(map(_external, from_runtime))) if from_runtime else "",
        _for_tasks(for_tasks) if for_tasks else "",
        "enum { " + ", ".join(f"{name} = {number}" for number, name in constants) + " };" if constants else "",
        "\n".join(text for name, text in _HELPERS.items() if name in operators),
        c_vectors.prelude(module, used),
        "\n".join(prototype(function) + ";" for function in _called_early(module)),
        *map(_function, module.functions),
    ]
    return "\n\n".join(section for section in sections if section) + "\n"


def _for_tasks(used: Iterable[low.Signature]) -> str:
    own = tasks.c_text("static __attribute__((unused))")
    return _TASKS.format(declarations="\n".join(map(_external, used)), own=own)


def comment(text: str, indent: str = "") -> str:
    """Nothing in the text can end the comment, splice a line or form a trigraph."""
    safe = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", re.sub(r"[^ -\[\]-~\n]", "?", text))
    return indent + "/* " + safe.replace("\n", f"\n{indent} * ") + " */"


def type_name(kind: Type) -> str:
    if kind.kind == "pointer":
        return f"{'const ' * kind.readonly}{type_name(kind.pointee)} *"
    if kind.lanes > 1:
        return c_vectors.type_name(kind)
    if kind.is_floating:
        return ("float" if kind.bits == 32 else "double") + " _Complex" * (kind.kind == "complex")
    return _TYPES.get(kind.kind, kind.kind)


def prototype(function: low.Function) -> str:
    storage = "" if function.exported else "static " if function.inline else "static __attribute__((noinline)) "
    head = f"{storage}{type_name(function.signature.result)} {function.signature.name}"
    return _wrapped(f"{head}({', '.join(map(_declared, function.parameters)) or 'void'})", "")


def _called_early(module: low.Module) -> Iterator[low.Function]:
    called: set[str] = set()
    for function in module.functions:
        if function.signature.name in called:
            yield function
        called |= {value.function.name for value in survey.values(function.body) if isinstance(value, low.Apply)}


def _wrapped(line: str, indent: str) -> str:
    lines = [indent + line]
    while len(lines[-1]) > _WIDTH and (cut := lines[-1].rfind(", ", len(indent) + 9, _WIDTH)) > 0:
        lines[-1:] = [lines[-1][: cut + 1], indent + " " * 8 + lines[-1][cut + 2 :]]
    return "\n".join(lines)


def _declared(variable: low.Var, constant: bool = False) -> str:
    if variable.type.kind == "pointer":
        return f"{type_name(variable.type)}{'const ' * constant}{variable.name}"
    return f"{'const ' * constant}{type_name(variable.type)} {variable.name}"


def _symbol(signature: low.Signature) -> str:
    if signature in tasks.FUNCTIONS:
        return f"DLA_TASKS({signature.name})"
    macro = {"blas": "DLA_BLAS", "cblas": "DLA_CBLAS", "runtime": "DLA_RUNTIME"}.get(signature.origin)
    return f"{macro}({signature.name})" if macro else signature.name


def _external(signature: low.Signature) -> str:
    types = ", ".join(map(type_name, signature.parameters))
    return _wrapped(f"{type_name(signature.result)} {_symbol(signature)}({types});", "")


def _function(function: low.Function) -> str:
    body, read = survey.without_unused(function.body)
    unused = [f"    (void){parameter.name};" for parameter in function.parameters if parameter.name not in read]
    heading = [comment(function.comment)] if function.comment else []
    return "\n".join([*heading, prototype(function), "{", *unused, *_block(body, "    "), "}"])


def _block(body: tuple[low.Statement, ...], indent: str) -> Iterator[str]:
    for statement in body:
        match statement:
            case low.Comment(text):
                yield comment(text, indent)
            case low.For(starts, condition, increments, inner):
                begin = ", ".join(f"{variable.name} = {_text(start)}" for variable, start in starts)
                advance = ", ".join(
                    f"{variable.name}++" if low.constant_of(step) == 1 else f"{variable.name} += {_text(step)}"
                    for variable, step in increments
                )
                yield f"{indent}for (ptrdiff_t {begin}; {_text(condition)}; {advance}) {{"
                yield from _block(inner, indent + "    ")
                yield indent + "}"
            case low.If(condition, (low.Return() as only,), ()):
                yield _wrapped(f"if ({_condition(condition)})", indent)
                yield _wrapped(_simple(only), indent + "    ")
            case low.If(condition, then, otherwise):
                yield f"{indent}if ({_condition(condition)}) {{"
                yield from _block(then, indent + "    ")
                if otherwise:
                    yield indent + "} else {"
                    yield from _block(otherwise, indent + "    ")
                yield indent + "}"
            case _:
                yield _wrapped(_simple(statement), indent)


def _simple(
    statement: low.Declare | low.DeclareArray | low.Assign | low.Store | low.Hint | low.Evaluate | low.Return,
) -> str:
    match statement:
        case low.Declare(variable, initial, constant):
            return f"{_declared(variable, constant)} = {_text(initial)};"
        case low.DeclareArray(pointer, length):
            aligned = " __attribute__((aligned(64)))" * pointer.type.pointee.is_floating
            return f"{type_name(pointer.type.pointee)} {pointer.name}[{length}]{aligned};"
        case low.Assign(variable, value):
            return f"{variable.name} = {_text(value)};"
        case low.Store(pointer, offset, value, lanes) if value.type.lanes > 1:
            arguments = [_text(part) for part in (pointer + offset, value, lanes) if part is not None]
            return f"{c_vectors.store_function(statement)}({', '.join(arguments)});"
        case low.Store(pointer, offset, value):
            return f"{_text(pointer[offset])} = {_text(value)};"
        case low.Hint(kind, pointer):
            locality = 3 if kind == "prefetch" else 2
            return f"__builtin_prefetch({_text(pointer)}, 0, {locality});" if pointer else "dla_fence();"
        case low.Evaluate(value):
            return _text(value) + ";"
        case low.Return(value):
            return f"return {_text(value)};" if value else "return;"
        case _:
            assert_never(statement)


def _condition(value: Value) -> str:
    match value:
        case low.Op(operator="!=", operands=(low.Apply() as call, low.Const(number=0))):
            return _text(call)
    return _text(value)


def _text(value: Value, context: int = 0) -> str:
    level, text = _expression(value)
    return f"({text})" if level < context else text


def _expression(value: Value) -> tuple[int, str]:
    match value:
        case low.Var():
            return _POSTFIX, value.name
        case low.Const():
            return (_PREFIX if value.number < 0 else _POSTFIX), _constant(value)
        case low.Apply():
            return _POSTFIX, f"{_symbol(value.function)}({', '.join(map(_text, value.operands))})"
        case low.Op(operator=sign, operands=(left, right)) if sign in _LEVELS:
            level = _LEVELS[sign]
            # GCC asks for brackets around && within ||.
            left_level = 3 if isinstance(left, low.Op) and (sign, left.operator) == ("||", "&&") else level
            return level, f"{_text(left, left_level)} {sign} {_text(right, max(level + 1, 3))}"
        case low.Op():
            return _operation(value)
    raise TypeError(f"cannot print {value}")


def _constant(constant: low.Const) -> str:
    kind = constant.type
    if constant.name:
        return constant.name
    if kind.kind in ("char", "pointer"):
        return f"'{chr(int(constant.number))}'" if kind.kind == "char" else "NULL"
    if not kind.is_floating:
        return str(int(constant.number))
    number = repr(float(constant.number)) + "f" * (kind.bits == 32)
    if kind.lanes == 1:
        return number
    return f"(({type_name(kind)}){{{', '.join([number] * kind.lanes)}}})"  # The brackets keep it one macro argument.


def _operation(value: low.Op) -> tuple[int, str]:
    name, operands = value.operator, value.operands
    first = operands[0]
    match name:
        case "select":
            return 0, f"{_text(first, 1)} ? {_text(operands[1], 1)} : {_text(operands[2], 1)}"
        case "negate" | "not" | "address":
            return _PREFIX, {"negate": "-", "not": "!", "address": "&"}[name] + _text(first, _POSTFIX)
        case "cast":
            return (
                _expression(first)
                if _is_implicit(value)
                else (_PREFIX, f"({type_name(value.type)}){_text(first, _PREFIX)}")
            )
        case "mask":
            return _expression(first)
        case "offset":
            return _PREFIX, "&" + _text(first[operands[1]])
        case "load" if isinstance(first, low.Op) and first.operator == "offset":
            return _expression(first.operands[0][first.operands[1] + operands[1]])
        case "load":
            return _POSTFIX, f"{_text(first, _POSTFIX)}[{_text(operands[1])}]"
        case ">>":
            return _POSTFIX, f"({_text(first, _PREFIX)} >> {_text(operands[1])})"
        case "poll":
            return _PREFIX, f"*(volatile ptrdiff_t *){_text(first, _PREFIX)}"
        case "sizeof":
            return _PREFIX, f"(ptrdiff_t)sizeof({type_name(first.type)})"
        case "fma":
            return _expression(operands[0] * operands[1] + operands[2])
        case "lane":
            return _POSTFIX, f"{_text(first, _POSTFIX)}[{value.lanes[0]}]"
    return _POSTFIX, f"{_function_name(value)}({', '.join(_arguments(value))})"


def _is_implicit(cast: low.Op) -> bool:
    source, target = cast.operands[0].type, cast.type
    if source.kind == target.kind == "pointer":
        return low.VOID in (source.target, target.target) and target.readonly >= source.readonly
    return (source.kind, target.kind) in (("real", "complex"), ("blasint", "index"), ("int", "index"))


def _function_name(value: low.Op) -> str:
    if value.operator in ("sqrt", "fabs", "conj", "real", "imag") and value.type.lanes == 1:
        return "c" * (value.operator in ("real", "imag")) + value.operator + "f" * (value.type.bits == 32)
    return f"dla_{value.operator}" if value.operator in _HELPERS else c_vectors.function_name(value)


def _arguments(value: low.Op) -> Iterable[str]:
    return (*map(_text, value.operands), *map(str, value.lanes))
