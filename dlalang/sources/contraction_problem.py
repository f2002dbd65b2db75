"""Test data for a contraction, which NumPy checks."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from dlalang import limits
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.network import Network
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.measure.memory import filled
from dlalang.native import cpu
from dlalang.sources.source import Problem, convertible

_CHUNK = 1 << 20


def transposed_for(layout: str, array: Array) -> Array:
    """From the indices as the user writes them to those of the column-major declaration, and back."""
    return array.T if layout == "C" else array


class ContractionProblem(Problem):
    def __init__(
        self, contraction: Contraction | Network, layout: str, sizes: Mapping[str, int], inputs: Mapping[str, Array]
    ) -> None:
        self.contraction, self.layout, self.sizes, self.arrays, self.originals = contraction, layout, sizes, {}, {}
        dtype = contraction.dtype.numpy
        shapes = {tensor.name: tuple(sizes[index] for index in tensor.indices) for tensor in contraction.tensors}
        self.bytes = sum(map(math.prod, shapes.values())) * dtype.itemsize
        cpu.require_memory(self.bytes, f"running {contraction.name}")
        for seed, (name, shape) in enumerate(shapes.items()):
            self.arrays[name] = filled(math.prod(shape), dtype, seed=seed).reshape(shape, order="F")
            if name in inputs:
                self.arrays[name][...] = convertible(name, transposed_for(layout, inputs[name]), dtype)
                if not np.isfinite(self.arrays[name]).all():
                    raise InputError(f"{name} holds NaN or infinity: the input must be finite")
        self.output = self.arrays[contraction.output.name]
        self.start = self.output.copy("F") if contraction.beta == 1 else None

    def reset(self) -> None:
        self.output[...] = np.nan if self.start is None else self.start

    def outputs(self) -> dict[str, Array]:
        return {self.contraction.output.name: transposed_for(self.layout, self.output)}

    def residual(self) -> float:
        """The largest error, over the rounding error of one term times the number of terms."""
        found, (expected, tolerance) = self.output.ravel("F"), self._expected
        starts = range(0, len(found), _CHUNK)
        errors = [np.abs(found[at : at + _CHUNK] - expected[at : at + _CHUNK]).max() for at in starts]
        worst = float(np.max(errors, initial=0))
        if worst == 0:
            return 0.0
        return worst / tolerance if math.isfinite(worst) and tolerance else math.inf

    @cached_property
    def _expected(self) -> tuple[Array, float]:
        contraction, (*inputs, _) = self.contraction, self.arrays.values()
        cpu.require_memory(self.bytes + self.output.nbytes, f"running {contraction.name}")
        *labels, kept = ([list(self.sizes).index(index) for index in tensor.indices] for tensor in contraction.tensors)
        pairs = [part for pair in zip(inputs, labels, strict=True) for part in pair]
        expected = np.einsum(*pairs, kept, optimize=("greedy", limits.PROBLEM_BYTES))
        terms = math.prod(self.sizes[index] for index in contraction.extents if index not in contraction.output.indices)
        largest = math.prod(map(_largest, inputs))
        scale = terms * largest * (1 + math.sqrt(terms) / 30)
        if len(inputs) > 2:  # Later steps round sums whose terms have mostly cancelled.
            scale = len(inputs) * max(self.sizes.values(), default=1) * max(_largest(np.asarray(expected)), largest)
        if isinstance(contraction.alpha, float) and contraction.alpha != 1:
            expected, scale = contraction.alpha * expected, abs(contraction.alpha) * scale
        if self.start is not None:
            expected, scale = expected + self.start, scale + _largest(self.start)
        return np.ravel(expected, "F"), scale * contraction.dtype.eps


def _largest(array: Array) -> float:
    parts = array.ravel("F").view(array.real.dtype)
    return float(max(parts.max(initial=0), -parts.min(initial=0)))
