"""A call of an experiment as a field for each argument. Sizes are carried to operands and leading dimensions."""

import re
from typing import Any

from dlalang.errors import InputError
from dlalang.experiments.routines import Routine, routine
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import FLAG_VALUES, choose


def changed_call(text: str, parameter: str, value: str) -> str:
    """A leading dimension that was the number of rows stays so, and one that is emptied becomes so."""
    called, words = _read(text)
    before = _shapes(called, words)
    rows = {f"ld{operand}": shape[0] for operand, shape in before.items()}
    if not (value := "".join(value.split()) or rows.get(parameter, "")):
        raise InputError(f"{parameter} needs a value, and stays {words[parameter]}")
    changed = words | {parameter: value}
    for operand, shape in _shapes(called, changed).items():
        leading = f"ld{operand}"
        if leading in words and leading != parameter and words[leading] == rows.get(leading):
            changed[leading] = shape[0]
    return " ".join([called.name, *changed.values()])


def fields(text: str) -> list[dict[str, Any]]:
    called, words = _read(text)
    shapes = _shapes(called, words)
    return [
        {"name": name, "value": value, "choices": FLAG_VALUES.get(name, ()), "shape": " × ".join(shapes.get(name, ()))}
        for name, value in words.items()
    ]


def _read(text: str) -> tuple[Routine, dict[str, str]]:
    name, *words = text.split() or [""]
    called = routine(name)
    if len(words) != len(called.parameters):
        raise InputError(f"{name} takes {len(called.parameters)} arguments, not {len(words)}: {called}")
    return called, dict(zip(called.kernel_words(), words, strict=True))


def _shapes(called: Routine, words: dict[str, str]) -> dict[str, list[str]]:
    """As formulas. Empty if the routine's shapes are not known, or a flag is a variable."""
    kernel = called.kernel
    if not kernel or kernel.hidden_sizes or any(words[flag].upper() not in FLAG_VALUES[flag] for flag in kernel.flags):
        return {}
    flags = {flag: words[flag].upper() for flag in kernel.flags}

    def formula(size: Expr) -> str:
        if size.symbol:
            return words[size.symbol]
        return re.sub(r"\b[klmn]\b", lambda found: f"({words[found[0]]})", str(size)).replace(" ", "")

    shapes = {operand.name: choose(operand.shape, flags) for operand in kernel.operands}
    return {name: list(map(formula, shape)) for name, shape in shapes.items() if shape}
