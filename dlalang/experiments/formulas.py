"""Arithmetic in experiment files. It is parsed, never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from dlalang import limits
from dlalang.errors import InputError, suggestion

Variables = Mapping[str, Any]

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "log": math.log,
}


def evaluate(formula: Any, variables: Variables) -> float:
    """Whole results are integers."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return number
            case ast.Name(name) if isinstance(variables.get(name), int | float):
                return variables[name]
            case ast.Name(name) if name in variables:
                raise InputError(f"{name} is the word '{variables[name]}', and '{formula}' needs a number")
            case ast.Name(name):
                raise InputError(
                    f"'{name}' in '{formula}' is not a number of the experiment: {suggestion(name, variables)}"
                )
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](*map(value, arguments))
        raise SyntaxError

    try:
        result = value(ast.parse(str(formula).strip().replace("^", "**")[:1000], mode="eval").body)
        return int(result) if result == int(result) else result
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise InputError(
            f"'{str(formula)[:80]}' cannot be computed: "
            f"use numbers, variables, + - * / // % ^ and {', '.join(_FUNCTIONS)}"
        ) from None


def whole(formula: Any, variables: Variables) -> int:
    if not isinstance(result := evaluate(formula, variables), int):
        raise InputError(f"'{formula}' is {result}, which is not a whole number: use // or floor()")
    return result


def values(given: Any, variables: Variables) -> list[Any]:
    """A list as it is, or text such as `8,16,32:1024:32`: single values and inclusive ranges `first:last:step`."""
    if not isinstance(given, str):
        return list(given) if isinstance(given, list | tuple | range) else [given]
    found: list[Any] = []
    for piece in re.split(r",(?![^(]*\))", given):
        first, *rest = piece.split(":")
        if not rest:
            found.append(evaluate(first, variables))
            continue
        start, last, step = (whole(part, variables) for part in (first, *rest, "1")[:3])
        if len(rest) > 2 or step < 1 or len(found) + (last - start) // step > limits.RANGE:
            raise InputError(
                f"'{piece}' is not a range first:last:step with a positive step and at most {limits.RANGE:,} values"
            )
        found += range(start, last + 1, step)
    return found


def filled(text: str, variables: Variables) -> str:
    """With each `{name}` replaced by its value."""

    def value(found: re.Match[str]) -> str:
        if found[1] not in variables:
            raise InputError(f"'{found[1]}' in '{text}' is not a variable: {suggestion(found[1], variables)}")
        return str(variables[found[1]])

    return re.sub(r"\{(\w+)\}", value, text)
