"""The words of a call, as the Sampler protocol has them, bound to memory."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.experiments.routines import Need, Parameter, Routine
from dlalang.kernels.spec import Content
from dlalang.measure import sampler
from dlalang.native.blas import Blas

Lookup = Callable[[str, Parameter], Array]
"""The bytes from a named buffer or a scratch operand on."""


class Bound(NamedTuple):
    step: sampler.Step
    info: Array | None


def element_type(kind: str, blas: Blas) -> np.dtype[Any]:
    return blas.integer if kind == "int" else np.dtype({"float": "f4", "double": "f8"}.get(kind, "u1"))


def is_literal(word: str) -> bool:
    return not (word[:1].isalpha() or word.startswith("["))


def literal(word: str, parameter: Parameter, blas: Blas) -> Array:
    """With room to spare, for a routine that takes the one real of a complex scalar for two."""
    if parameter.kind == "void":
        raise InputError(f"{parameter.name} needs a buffer, not the number {word}")
    kind = element_type(parameter.kind, blas)
    try:
        numbers = [int(part) if parameter.kind == "int" else float(part) for part in word.removesuffix(",").split(",")]
        with np.errstate(over="ignore"):
            return np.array([*numbers, 0], kind)
    except (ValueError, OverflowError):
        wanted = f"a whole number of {8 * kind.itemsize} bits" if parameter.kind == "int" else "a number"
        raise InputError(f"{parameter.name} is '{word[:40]}', which is not {wanted}") from None


def known_values(routine: Routine, words: Sequence[str]) -> dict[str, int | str]:
    """The flags and the integers that are written out."""
    if len(words) < len(routine.parameters):
        raise InputError(f"{routine.name} takes {len(routine.parameters)} arguments, not {len(words)}: {routine}")
    return {
        name: word if kind == "char" else int(word)
        for (name, kind), word in zip(routine.parameters, words, strict=False)
        if kind == "char" or (kind == "int" and re.fullmatch(r"[-+]?\d{1,20}", word, re.ASCII))
    }


def bytes_needed(routine: Routine, need: Need, blas: Blas) -> int:
    return need.span * (blas.integer.itemsize if need.content is Content.PIVOTS else routine.dtype.itemsize)


def arguments_of(routine: Routine, words: Sequence[str], blas: Blas, lookup: Lookup) -> list[Array]:
    needs, arguments = routine.needs(known_values(routine, words)), []
    for parameter, word in zip(routine.parameters, words, strict=False):
        if parameter.kind == "char":
            arguments.append(np.frombuffer(bytearray(word.encode() + b"\0"), np.uint8))
            continue
        arguments.append(literal(word, parameter, blas) if is_literal(word) else lookup(word, parameter))
        need, room = needs.get(parameter.name), arguments[-1].nbytes
        if need and bytes_needed(routine, need, blas) > room:
            itemsize = bytes_needed(routine, need, blas) // need.span
            raise InputError(
                f"{parameter.name} of {routine.name} needs {need.span:,} elements, "
                f"but {word[:40]} has {room // itemsize:,}"
            )
    return arguments


def bind(routine: Routine, words: Sequence[str], blas: Blas, lookup: Lookup) -> Bound:
    arguments = arguments_of(routine, words, blas, lookup)
    lengths = [len(word) for (_, kind), word in zip(routine.parameters, words, strict=False) if kind == "char"]
    if len(arguments) + len(lengths) > sampler.MOST_ARGUMENTS:
        raise InputError(f"{routine.name} has more than the limit of {sampler.MOST_ARGUMENTS} arguments")
    info = next((a for p, a in zip(routine.parameters, arguments, strict=True) if p.name.lower() == "info"), None)
    if info is not None and info.nbytes < blas.integer.itemsize:
        raise InputError(f"info of {routine.name} needs room for one integer")
    return Bound(sampler.step(blas.address(routine.name), *arguments, *lengths), info)
