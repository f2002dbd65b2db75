"""The vector types and helper functions of emitted C. Each helper has a portable form."""

from dlalang.codegen import low, survey

_FENCE = """\
/* Vectors never cross the boundary of this file.
   For speed, compile with -march=native -ffp-contract=fast, and for AMD's processors with -mtune=haswell. */
#pragma GCC diagnostic ignored "-Wpsabi"
#if defined(__SSE2__)
#include <immintrin.h>
#define dla_fence() _mm_sfence()
#else
#define dla_fence() ((void)0)
#endif"""
_TYPE = "typedef {real} {v} __attribute__((vector_size({size})));"
_CHOICE = """\
static inline {v} {name}({v} a, {v} b, {v} x, {v} y)
{{
    const __typeof__(a < b) holds = a SIGN b;
    return ({v})((holds & (__typeof__(holds))x) | (~holds & (__typeof__(holds))y));
}}"""
_HELPERS = {
    "splat": "static inline {v} {name}({real} x) {{ return ({v}){{{xs}}}; }}",
    "load": "static inline {v} {name}(const {real} *p) {{ {v} x; __builtin_memcpy(&x, p, sizeof x); return x; }}",
    "store": "static inline void {name}({real} *p, {v} x) {{ __builtin_memcpy(p, &x, sizeof x); }}",
    "if_less": _CHOICE.replace("SIGN", "<"),
    "if_equal": _CHOICE.replace("SIGN", "=="),
    "fabs": """\
static inline {v} {name}({v} x)
{{
    typedef __typeof__(x < -x) bits;
    return ({v})((bits)x & ~(bits)(-({v}){{0}}));
}}""",
    "sqrt": """\
static inline {v} {name}({v} x)
{{
#if {has_width}
    return {mm}_sqrt_{suffix}(x);
#else
    for (int i = 0; i < {lanes}; i++)
        x[i] = ({real})sqrt(x[i]);
    return x;
#endif
}}""",
    "stream": """\
static inline void {name}({real} *p, {v} x)
{{
#if {has_width}
    {mm}_stream_{suffix}(p, x);
#else
    __builtin_memcpy(p, &x, sizeof x);
#endif
}}""",
    "load_part": """\
static inline {v} {name}(const {real} *p, ptrdiff_t lanes)
{{
#if {has_masks}
    return {mm}_maskz_loadu_{suffix}(lanes < 1 ? 0 : lanes < {lanes} ? (1u << lanes) - 1 : (1u << {lanes}) - 1, p);
#else
    {v} x = {{0}};
    for (ptrdiff_t i = 0; i < {lanes}; i++)
        if (i < lanes)
            x[i] = p[i];
    return x;
#endif
}}""",
    "store_part": """\
static inline void {name}({real} *p, {v} x, ptrdiff_t lanes)
{{
#if {has_masks}
    {mm}_mask_storeu_{suffix}(p, lanes < 1 ? 0 : lanes < {lanes} ? (1u << lanes) - 1 : (1u << {lanes}) - 1, x);
#else
    for (ptrdiff_t i = 0; i < {lanes}; i++)
        if (i < lanes)
            p[i] = x[i];
#endif
}}""",
}
_SHUFFLES = """\
#if defined(__clang__) || __GNUC__ >= 12
{builtins}
#else /* Older GCC takes the lanes as a vector, and cannot change the width. */
{substitutes}
#endif"""
_LANES = "typedef {integer} {v}_lanes __attribute__((vector_size({size})));"
_OLD_SHUFFLE = "__builtin_shuffle(a, b, ({v}_lanes){{__VA_ARGS__}})"
_FRONT = "static inline {part} {name}_front({v} x) {{ {part} y; __builtin_memcpy(&y, &x, sizeof y); return y; }}"
_X86 = {16: ("_mm", "__SSE2__"), 32: ("_mm256", "__AVX__"), 64: ("_mm512", "__AVX512F__")}


def type_name(kind: low.Type) -> str:
    return f"dla_{'s' if kind.bits == 32 else 'd'}{kind.lanes}"


def function_name(value: low.Op) -> str:
    if value.operator == "shuffle":
        return _shuffle_name(value.operands[0].type, value.type)
    return f"{type_name(value.type)}_{_helper(value)}"


def store_function(store: low.Store) -> str:
    return f"{type_name(store.value.type)}_{_store_helper(store)}"


def prelude(module: low.Module, used: list[low.Value]) -> str:
    types = {value.type for value in used if value.type.lanes > 1}
    needed = {(v.type, _helper(v)) for v in used if isinstance(v, low.Op) and v.type.lanes > 1}
    for function in module.functions:
        stores = (s for s in survey.statements(function.body) if isinstance(s, low.Store))
        needed |= {(s.value.type, _store_helper(s)) for s in stores if s.value.type.lanes > 1}
    lines = [_FENCE] if types else []
    for kind in sorted(types, key=type_name):
        lines.append(_filled(_TYPE, kind, ""))
        lines += [_filled(text, kind, helper) for helper, text in _HELPERS.items() if (kind, helper) in needed]
    if shuffles := {(v.operands[0].type, v.type) for v in used if isinstance(v, low.Op) and v.operator == "shuffle"}:
        lines.append(_shuffle_macros(sorted(shuffles, key=lambda pair: _shuffle_name(*pair))))
    return "\n".join(lines)


def _shuffle_name(source: low.Type, result: low.Type) -> str:
    return f"{type_name(source)}_shuffle" + ("" if result == source else str(result.lanes))


def _shuffle_macros(shuffles: list[tuple[low.Type, low.Type]]) -> str:
    substitutes = [_filled(_LANES, kind, "") for kind in dict.fromkeys(source for source, _ in shuffles)]
    for source, result in shuffles:
        name, expansion = _shuffle_name(source, result), _filled(_OLD_SHUFFLE, source, "")
        if result != source:
            substitutes.append(_FRONT.format(part=type_name(result), name=name, v=type_name(source)))
            expansion = f"{name}_front({expansion})"
        substitutes.append(f"#define {name}(a, b, ...) {expansion}")
    builtins = (f"#define {_shuffle_name(*pair)} __builtin_shufflevector" for pair in shuffles)
    return _SHUFFLES.format(builtins="\n".join(builtins), substitutes="\n".join(substitutes))


def _helper(value: low.Op) -> str:
    return "load" + "_part" * (len(value.operands) > 1) if value.operator == "load_vector" else value.operator


def _store_helper(store: low.Store) -> str:
    return "stream" if store.streaming else "store" if store.lanes is None else "store_part"


def _filled(template: str, kind: low.Type, helper: str) -> str:
    size = kind.bits * kind.lanes // 8
    prefix, feature = _X86.get(size, ("", ""))
    return template.format(
        v=type_name(kind),
        name=f"{type_name(kind)}_{helper}",
        real="float" if kind.bits == 32 else "double",
        integer="int" if kind.bits == 32 else "long long",
        size=size,
        lanes=kind.lanes,
        xs=", ".join("x" * kind.lanes),
        mm=prefix,
        suffix="ps" if kind.bits == 32 else "pd",
        has_width=f"defined({feature})" if feature else "0",
        has_masks="defined(__AVX512VL__)" if feature else "0",
    )
