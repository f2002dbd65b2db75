"""The vector types and helper functions of emitted C. Each helper has a portable form."""

from dlalang.codegen import low, survey

_FENCE = """\
/* Vectors never cross the boundary of this file. For speed, compile with -march=native -ffp-contract=fast. */
#pragma GCC diagnostic ignored "-Wpsabi"
#if defined(__SSE2__)
#include <immintrin.h>
#define dla_fence() _mm_sfence()
#else
#define dla_fence() ((void)0)
#endif"""
_TYPE = "typedef {real} {v} __attribute__((vector_size({size})));"
_HELPERS = {
    "splat": "static inline {v} {name}({real} x) {{ return ({v}){{{xs}}}; }}",
    "load": "static inline {v} {name}(const {real} *p) {{ {v} x; __builtin_memcpy(&x, p, sizeof x); return x; }}",
    "store": "static inline void {name}({real} *p, {v} x) {{ __builtin_memcpy(p, &x, sizeof x); }}",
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
_X86 = {16: ("_mm", "__SSE2__"), 32: ("_mm256", "__AVX__"), 64: ("_mm512", "__AVX512F__")}


def type_name(kind: low.Type) -> str:
    return f"dla_{'s' if kind.bits == 32 else 'd'}{kind.lanes}"


def function_name(value: low.Op) -> str:
    if value.operator == "shuffle":
        return "__builtin_shufflevector"
    return f"{type_name(value.type)}_{_helper(value)}"


def store_function(store: low.Store) -> str:
    return f"{type_name(store.value.type)}_{_store_helper(store)}"


def prelude(module: low.Module, used: list[low.Value]) -> str:
    types = {value.type for value in used if value.type.lanes > 1}
    needed = {(v.type, _helper(v)) for v in used if isinstance(v, low.Op) and v.operator in ("splat", "load_vector")}
    for function in module.functions:
        stores = (s for s in survey.statements(function.body) if isinstance(s, low.Store))
        needed |= {(s.value.type, _store_helper(s)) for s in stores if s.value.type.lanes > 1}
    lines = [_FENCE] if types else []
    for kind in sorted(types, key=type_name):
        lines.append(_filled(_TYPE, kind, ""))
        lines += [_filled(text, kind, helper) for helper, text in _HELPERS.items() if (kind, helper) in needed]
    return "\n".join(lines)


def _helper(value: low.Op) -> str:
    return {"splat": "splat", "load_vector": "load" + "_part" * (len(value.operands) > 1)}[value.operator]


def _store_helper(store: low.Store) -> str:
    return "stream" if store.streaming else "store" if store.lanes is None else "store_part"


def _filled(template: str, kind: low.Type, helper: str) -> str:
    size = kind.bits * kind.lanes // 8
    prefix, feature = _X86.get(size, ("", ""))
    return template.format(
        v=type_name(kind),
        name=f"{type_name(kind)}_{helper}",
        real="float" if kind.bits == 32 else "double",
        size=size,
        lanes=kind.lanes,
        xs=", ".join("x" * kind.lanes),
        mm=prefix,
        suffix="ps" if kind.bits == 32 else "pd",
        has_width=f"defined({feature})" if feature else "0",
        has_masks="defined(__AVX512VL__)" if feature else "0",
    )
