"""The family `loops` of Peise's dissertation: every mapping to dot, axpy, gemv, ger and gemm, in every order."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

from dlalang.contractions.contraction import LEFT, RIGHT, Contraction, Tensor
from dlalang.contractions.slices import Slice
from dlalang.contractions.writing import loop_name, write_nest
from dlalang.syntax import tree

KERNELS = ("dot", "axpy", "gemv", "ger", "gemm")


class Mapping(NamedTuple):
    kernel: str
    inside: tuple[str, ...]
    """The indices that the kernel runs over. All others are looped over."""


def mappings(contraction: Contraction, kernels: Sequence[str] = KERNELS) -> list[Mapping]:
    left, right, summed = contraction.of_kind(LEFT), contraction.of_kind(RIGHT), contraction.shared()
    choices = {
        "dot": product(summed) if left or right or summed else [()],
        "axpy": product(left + right),
        "gemv": product(left + right, summed),
        "ger": product(left, right),
        "gemm": product(left, right, summed),
    }
    return [Mapping(kernel, inside) for kernel in KERNELS if kernel in kernels for inside in choices[kernel]]


def count(contraction: Contraction, kernels: Sequence[str] = KERNELS) -> int:
    return sum(math.factorial(len(contraction.extents) - len(m.inside)) for m in mappings(contraction, kernels))


def algorithms(contraction: Contraction, kernels: Sequence[str] = KERNELS) -> Iterator[tree.Algorithm]:
    for mapping in mappings(contraction, kernels):
        for loops in permutations(index for index in contraction.extents if index not in mapping.inside):
            yield algorithm(contraction, mapping, loops)


def named(contraction: Contraction, name: str) -> tree.Algorithm | None:
    """Without going through the others. The apostrophes may be left out."""
    order, _, kernel = name.replace("'", "").rpartition("-")
    single_letters = all(len(index) == 1 for index in contraction.extents)
    loops = list(order) if single_letters else re.findall(r"[^.]+", order)
    for mapping in mappings(contraction, [kernel]):
        if sorted([*loops, *mapping.inside]) == sorted(contraction.extents):
            return algorithm(contraction, mapping, loops)
    return None


def algorithm(contraction: Contraction, mapping: Mapping, loops: Sequence[str]) -> tree.Algorithm:
    copies = {t: t.among(mapping.inside) for t in contraction.tensors if _needs_copy(t, t.among(mapping.inside))}
    return write_nest(loop_name(contraction, loops, list(copies), mapping.kernel), contraction, loops, copies)


def _needs_copy(tensor: Tensor, free: tuple[str, ...]) -> bool:
    return len(free) == 2 and not Slice(tensor, free).is_matrix(free[:1], free[1:])
