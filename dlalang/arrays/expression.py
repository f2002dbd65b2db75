"""An einsum that needs more than one call of the kernels: conversions, several steps, or a stand-in for its output."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy._core.einsumfunc import einsum as numpy_einsum

from dlalang import limits
from dlalang.arrays.door import Labels, Site, door
from dlalang.arrays.slicing import Work, chunks_for
from dlalang.arrays.steps import Network, Path, is_path, steps_of
from dlalang.dtypes import Array

_FAST_TYPES = (np.float32, np.float64, np.complex64, np.complex128)
_OVERLAP_EFFORT: Any = 1000
_SEARCHES = {True: "auto", False: "auto", "greedy": "auto", "optimal": "optimal"}


class Settings(NamedTuple):
    dtype: Any = None
    order: Any = "K"
    casting: Any = "safe"
    optimize: Any = False


class Equation(NamedTuple):
    inputs: tuple[Labels, ...]
    output: Labels
    layout: Labels
    """The output's labels in the order of memory, the slowest first."""


class Expression:
    """For operands and an `out` of fixed shapes, strides and types."""

    def __init__(
        self, equation: Equation, operands: Sequence[Array], out: Array | None, dtype: np.dtype[Any], path: Path | str
    ) -> None:
        self.equation, self.dtype, self.threads = equation, dtype, 0
        self.extents = extents = _extents(equation.inputs, operands)
        terms = [_in_memory(labels, array) for labels, array in zip(equation.inputs, operands, strict=True)]
        self.writes_out = out is None or (_is_usable(out, dtype) and not _overlaps_itself(out))
        written = _in_memory(equation.output, out) if out is not None and self.writes_out else equation.layout
        self.steps = steps_of(Network(terms, bytes(label for label in written if extents[label] > 1), extents), path)
        self.converted = [n for n, array in enumerate(operands) if not _is_usable(array, dtype)]
        between = [step.result for step in self.steps[:-1]]
        self.labels = [*equation.inputs, *between, bytes(label for label in equation.output if extents[label] > 1)]
        self.unit_axes = tuple(axis for axis, label in enumerate(equation.output) if extents[label] == 1)
        """Of the output. Intermediates do not have them, so the last step may not either."""

        terms += [step.result for step in self.steps]
        copies = [bytes(label for label in equation.inputs[n] if label in terms[n]) for n in self.converted]
        passes = [[terms[n], terms[n]] for n in self.converted]
        passes += [[*(terms[n] for n in step.operands), step.result] for step in self.steps]
        # The kernels' buffers and their sums beforehand get the rest.
        work = Work(passes, copies + between, dtype.itemsize, extents)
        self.chunks = chunks_for(work, limits.temporary_bytes() // 4)
        self.pieces: dict[int, int] = {}
        """Of an output that needs a stand-in."""
        if out is not None:
            whole = Work([[written]], [written], dtype.itemsize, {label: extents[label] for label in equation.output})
            self.pieces = chunks_for(whole, limits.temporary_bytes() // 4)

    def __call__(self, operands: Sequence[Array], out: Array | None, alpha: complex = 1, beta: complex = 0) -> Any:
        """out := alpha * einsum(operands) + beta * out"""
        if out is None:
            result = self._new_output(self.extents)
            self._fill(operands, result, self.extents, alpha, 0)
            return result if result.ndim else result[()]
        if self._can_write(out, operands):
            self._fill(operands, out, self.extents, alpha, beta)
            return out
        overlaps = any(np.may_share_memory(out, array, _OVERLAP_EFFORT) for array in operands)
        for cut, extents in _cuts({} if overlaps else self.pieces, self.extents):
            part, stand_in = _sliced(out, self.equation.output, cut), self._new_output(extents)
            if beta:
                stand_in[...] = part
            self._fill(self._sliced_inputs(operands, cut), stand_in, extents, alpha, beta)
            part[...] = stand_in
        return out

    def sites(self, operands: Sequence[Array], out: Array | None) -> list[Site]:
        """Those of a call's first slice. Computes nothing, and so touches none of the memory that it allocates."""
        found: list[Site] = []
        direct = out if out is not None and self._can_write(out, operands) else None
        cut, extents = next(_cuts(self.pieces if direct is None else {}, self.extents))
        inputs, result = self._sliced_inputs(operands, cut), self._new_output(extents) if direct is None else direct
        cut, extents = next(_cuts(self.chunks, extents))
        self._run(self._sliced_inputs(inputs, cut), _sliced(result, self.equation.output, cut), extents, listed=found)
        return found

    def _can_write(self, out: Array, operands: Sequence[Array]) -> bool:
        return self.writes_out and not any(np.may_share_memory(out, array) for array in operands)

    def _new_output(self, extents: Mapping[int, int]) -> Array:
        _, output, layout = self.equation
        return np.empty([extents[label] for label in layout], self.dtype).transpose(list(map(layout.index, output)))

    def _sliced_inputs(self, operands: Sequence[Array], cut: Mapping[int, slice]) -> list[Array]:
        return [_sliced(array, labels, cut) for array, labels in zip(operands, self.equation.inputs, strict=True)]

    def _fill(
        self, operands: Sequence[Array], out: Array, extents: Mapping[int, int], alpha: complex, beta: complex
    ) -> None:
        factor = None if alpha == 1 else np.array(alpha, self.dtype)
        if beta and beta != 1:
            with np.errstate(all="ignore"):  # As silent as the kernels.
                out *= beta
        if not self.chunks:
            self._run(list(operands), out, extents, factor, bool(beta))
            return
        output = self.equation.output
        for cut, lengths in _cuts(self.chunks, extents):
            adds = bool(beta) or any(part.start for label, part in cut.items() if label not in output)
            self._run(self._sliced_inputs(operands, cut), _sliced(out, output, cut), lengths, factor, adds)

    def _run(
        self,
        values: list[Any],
        out: Array,
        extents: Mapping[int, int],
        alpha: Array | None = None,
        adds: bool = False,
        listed: list[Site] | None = None,
    ) -> None:
        for n in self.converted:
            values[n] = values[n].astype(self.dtype) if listed is None else np.empty_like(values[n], self.dtype)
        out = out.squeeze(self.unit_axes) if self.unit_axes else out
        for step in self.steps:
            is_last = step is self.steps[-1]
            result = out if is_last else np.empty([extents[label] for label in step.result], self.dtype)
            labels = (*[self.labels[n] for n in step.operands], self.labels[len(values)])
            arrays = (*[values[n] for n in step.operands], result)
            scalars = (alpha, adds) if is_last else (None, False)
            if not door.contract(labels, arrays, *scalars, self.threads, listed) and listed is None:
                _in_numpy(labels, arrays, *scalars)
            for n in step.operands:
                values[n] = None  # Frees what is used up.
            values.append(result)


def _in_numpy(labels: Sequence[Labels], arrays: Sequence[Array], alpha: Array | None, adds: bool) -> None:
    """One step, where the kernels are forbidden."""
    labels = [
        bytes(label for label, extent in zip(term, array.shape, strict=True) if extent > 1)
        for term, array in zip(labels, arrays, strict=True)
    ]
    arrays = [array.squeeze() for array in arrays]  # NumPy has only 52 labels.
    numbers = {label: number for number, label in enumerate(dict.fromkeys(b"".join(labels)))}
    *sublists, output = ([numbers[label] for label in term] for term in labels)
    arguments: list[Any] = [item for pair in zip(arrays[:-1], sublists, strict=True) for item in pair]
    with np.errstate(all="ignore"):
        result = numpy_einsum(*arguments, output, optimize=len(sublists) > 1)
        result = result if alpha is None else alpha * result
        arrays[-1][...] = arrays[-1] + result if adds else result


def _cuts(chunks: Mapping[int, int], extents: Mapping[int, int]) -> Iterator[tuple[dict[int, slice], dict[int, int]]]:
    """Each slice, with its extents."""
    for starts in product(*(range(0, extents[label], chunk) for label, chunk in chunks.items())):
        pairs = zip(chunks, starts, strict=True)
        cut = {label: slice(start, min(start + chunks[label], extents[label])) for label, start in pairs}
        yield cut, {**extents, **{label: part.stop - part.start for label, part in cut.items()}}


def _sliced(array: Array, labels: Labels, cut: Mapping[int, slice]) -> Array:
    whole = slice(None)
    parts = (cut.get(label, whole) if extent > 1 else whole for label, extent in zip(labels, array.shape, strict=True))
    index: tuple[Any, ...] = (*parts, ...)
    part: Array = array[index]
    return part


def _extents(inputs: Sequence[Labels], operands: Sequence[Array]) -> dict[int, int]:
    extents: dict[int, int] = {}
    for labels, array in zip(inputs, operands, strict=True):
        for label, extent in zip(labels, array.shape, strict=True):
            if extents.get(label, 1) == 1:
                extents[label] = extent
    return extents


def _in_memory(labels: Labels, array: Array) -> Labels:
    axes = sorted(zip(labels, array.shape, array.strides, strict=True), key=lambda axis: -abs(axis[2]))
    return bytes(dict.fromkeys(label for label, extent, _ in axes if extent > 1))


def _is_usable(array: Array, dtype: np.dtype[Any]) -> bool:
    return array.dtype == dtype and array.flags.aligned and not any(stride % array.itemsize for stride in array.strides)


def _overlaps_itself(array: Array) -> bool:
    reach = 0
    for stride, extent in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if extent > 1 and stride <= reach:
            return True
        reach += stride * (extent - 1)
    return False


def expression_for(
    equation: Equation, operands: Sequence[Array], out: Array | None, settings: Settings
) -> Expression | None:
    """None for what is left to NumPy: other types, empty arrays, plain views, and anything that is wrong."""
    dtype, path = _common_type(operands, out, settings), _path(settings.optimize, len(operands))
    if dtype is None or path is None or not all(array.size for array in operands):
        return None
    if out is None and len(operands) == 1 and set(equation.inputs[0]) == set(equation.output):
        return None
    extents = _extents(equation.inputs, operands)
    if out is not None and (out.shape != tuple(extents[label] for label in equation.output) or not out.flags.writeable):
        return None
    return Expression(equation, operands, out, dtype, path)


def _path(optimize: Any, count: int) -> Path | str | None:
    if isinstance(optimize, bool | str):
        return _SEARCHES.get(optimize)
    is_explicit = isinstance(optimize, list | tuple) and len(optimize) > 1 and optimize[0] == "einsum_path"
    return optimize[1:] if is_explicit and is_path(optimize[1:], count) else None


def _common_type(operands: Sequence[Array], out: Array | None, settings: Settings) -> np.dtype[Any] | None:
    types = {array.dtype for array in (*operands, out) if array is not None}
    try:
        dtype = np.result_type(*types) if settings.dtype is None else np.dtype(settings.dtype)
        castable = all(np.can_cast(kind, dtype, settings.casting) for kind in types)
        castable &= out is None or np.can_cast(dtype, out.dtype, settings.casting)
    except (TypeError, ValueError):
        return None
    return dtype if castable and dtype.type in _FAST_TYPES and dtype.isnative else None
