"""The factorisations that come compiled with dlalang, for arrays as numpy.linalg takes them."""

import ctypes
import json
import math
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dlalang import places
from dlalang.arrays import tuned
from dlalang.arrays.door import door
from dlalang.arrays.recipes import Arrangement, Code, Formal, Native, Recipe
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.kernels.spec import Part
from dlalang.native import blas, code_cache, cpu, openmp, runtime, threads
from dlalang.program.ir import TILE

_MOST_SIGNATURES = 1024
_AT_ONCE = 10_000
"""Elements, from which a recipe costs little beside the call. A smaller call must come a second time."""
_IN_LANES = 16
"""The largest order."""
_FEWEST_IN_LANES = 4
_IN_TASKS, _THREADED = 450, 1200
"""The orders from which, with two threads, tasks win, and without OpenMP the library's routines."""

_ANY = 1 << 31
_OF_LU = {200: {"b": 64}, 500: {"b": 32}, _ANY: {"b": 16}}
_OF_QR = {64: {"b": 64, "b_2": 64}, 200: {"b": 16, "b_2": 16}, 500: {"b": 32, "b_2": 32}, _ANY: {"b": 64, "b_2": 16}}
_BLOCKS = {
    "upper_factor": {_ANY: {"b": 64}},
    "lower_factor": {_ANY: {"b": 64}},
    "solution": _OF_LU,
    "pivoted": _OF_LU,
    "inverted": {200: {"b": 64, "b_2": 64}, _ANY: {"b": 192, "b_2": 32}},
    "orthogonal": _OF_QR,
    "triangular": _OF_QR,
}
"""The block sizes up to each order, as measured on Zen 3."""
_OF_TASKS = {900: 64, 1800: 96, _ANY: 128}
_INNER = {"upper_factor": 64, "lower_factor": 64, "inverted": 32}
_FEW_THREADS = 4
"""They take tiles of two blocks."""

Shapes = dict[str, tuple[int, ...]]


class Problem(NamedTuple):
    """One for an operation of linalg.dla."""

    operation: str
    sizes: dict[str, int]
    outputs: Shapes
    """Without the stack axes, as the caller sees them."""
    ranks: tuple[int, ...] = (2,)
    """Of the inputs."""


def _kind(order: int, thread_count: int) -> str:
    if thread_count > 1 and order >= _IN_TASKS and openmp.is_available():
        return "tasks"
    return "reference" if order * (thread_count - 1) ** 0.5 >= _THREADED else "ours"


def _blocks(operation: str, order: int, kind: str, thread_count: int) -> dict[str, int]:
    if kind != "tasks":
        return next(blocks for most, blocks in _BLOCKS[operation].items() if order <= most)
    block = next(size for most, size in _OF_TASKS.items() if order <= most)
    return {"b": block, "b_2": _INNER.get(operation, 16), TILE: 2 * block if thread_count <= _FEW_THREADS else block}


def _path(isa: str) -> Path:
    shipped = places.bundled(f"linalg-{isa}.so")
    if shipped.exists():
        return shipped
    from dlalang.native.building import built_linalg

    return built_linalg(places.build_folder(), isa)


def _bound(library: ctypes.CDLL, outside: Iterable[tuple[str, str]]) -> ctypes.CDLL:
    """It always calls the embedded BLAS, for whose integers it is compiled."""
    for name, origin in outside:
        address = runtime.address(name) if origin == "runtime" else blas.load("embedded").address(name, origin)
        ctypes.c_void_p.in_dll(library, f"{origin}_pointer_{name}").value = address
    return library


@cache
def _library(isa: str) -> tuple[ctypes.CDLL, dict[str, Any]]:
    path = _path(isa)
    contents = json.loads(path.with_suffix(".json").read_text())
    return _bound(ctypes.CDLL(str(path)), contents["outside"]), contents["operations"]


def _tuned_code(problem: Problem, dtype: DType, thread_count: int) -> Code | None:
    """A library that has been loaded stays in memory."""
    entry = tuned.nearest(dtype, problem.operation, thread_count, problem.sizes)
    if not entry or not (content := code_cache.find(".so", entry.library)):
        return None
    if TILE in entry.blocks:
        openmp.load()
    library = _bound(code_cache.library(entry.library, content), entry.outside)
    return Code(runtime.address_of(library[entry.symbol]), tuple(entry.parameters), entry.blocks | problem.sizes)


def _native(problem: Problem, dtype: DType, stack: tuple[int, ...]) -> Native:
    library, operations = _library(cpu.shipped_isa(cpu.vector_isa()).name)
    listed, sizes = operations[dtype.letter + problem.operation], problem.sizes
    formals = [Formal(**fields | {"stored": Part(fields["stored"])}) for fields in listed["operands"]]
    if problem.ranks[-1] == 1:  # The transpose of a vector is a row.
        formals[1:] = [formal._replace(rank=1) for formal in formals[1:]]

    count, cores, order = math.prod(stack), threads.thread_count(), min(tuned.shape_of(sizes))
    for_each = cores if count <= 2 * cores else 1

    def code(kind: str) -> Code:
        symbol, parameters, lanes = listed["entries"][kind]
        values = _blocks(problem.operation, order, kind, for_each) | sizes
        return Code(runtime.address_of(library[symbol]), tuple(parameters), values, lanes)

    in_lanes = code("lanes") if count >= _FEWEST_IN_LANES and max(sizes.values()) <= _IN_LANES else None
    alone = _tuned_code(problem, dtype, for_each) or code(_kind(order, for_each))
    return Native(tuple(formals), dtype, blas.load("embedded"), alone, in_lanes, (), library)


class Function:
    """One of numpy.linalg's, in one of its modes."""

    def __init__(self, describe: Callable[..., Problem | None]) -> None:
        """`describe` takes the shapes of the arguments, and gives None if they do not fit."""
        self._describe, self._memory, self._seen = describe, dict[bytes, Any](), set[bytes | None]()

    def __call__(self, *arrays: Any) -> Any:
        """The outputs. None if there is anything irregular, so that NumPy must decide."""
        results = door.recall(self._memory, arrays, {})
        if results is NotImplemented and self._prepare(arrays):
            results = door.recall(self._memory, arrays, {})
        return None if results is NotImplemented else results

    def _prepare(self, arrays: tuple[Array, ...]) -> bool:
        signature = door.signature(arrays, {})
        if len(self._seen) >= _MOST_SIGNATURES:
            self._seen.clear()
            self._memory.clear()
        is_known = signature in self._seen
        self._seen.add(signature)
        if not signature or not (is_known or arrays[0].size >= _AT_ONCE):
            return False
        problem = self._describe(*(array.shape for array in arrays))
        if not problem or not all(array.size and array.flags.aligned for array in arrays):
            return False
        try:
            stack = np.broadcast_shapes(*(a.shape[:-rank] for a, rank in zip(arrays, problem.ranks, strict=True)))
        except (ValueError, RuntimeError):
            return False
        with COMPILER.at_work():
            native = _native(problem, DType.of(arrays[0].dtype), stack)
        self._memory[signature] = _remembered(native, problem, arrays, stack)
        return True


def _remembered(native: Native, problem: Problem, inputs: tuple[Array, ...], stack: tuple[int, ...]) -> tuple[Any, ...]:
    """The outputs are made only to lend their strides."""
    names = [formal.name for formal in native.formals]
    arrays = dict(zip(names, inputs, strict=False))
    for formal in native.formals[len(inputs) :]:
        kind = native.blas.integer if formal.is_pivots else native.dtype.numpy
        arrays[formal.name] = np.empty((*stack, *problem.outputs[formal.name]), kind)
    matrices = [formal.name for formal in native.formals if formal.leading]
    recipe = Recipe(native, Arrangement(arrays, stack, names[len(inputs) :], matrices), None)
    return (*recipe.for_door(arrays, names[: len(inputs)], fills=True)[:2], lambda failure: None, recipe)


def _is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and shape[-1] == shape[-2]


def _of_square(operation: str, **ranks: int) -> Function:
    def describe(shape: tuple[int, ...]) -> Problem | None:
        outputs = {name: shape[-rank:] for name, rank in ranks.items()}
        return Problem(operation, {"n": shape[-1]}, outputs) if _is_square(shape) else None

    return Function(describe)


def _solution(a: tuple[int, ...], b: tuple[int, ...]) -> Problem | None:
    if not _is_square(a) or not b or b[-2:][0] != a[-1]:
        return None
    return Problem("solution", {"n": a[-1], "k": b[-1] if b[1:] else 1}, {"X": b[-2:]}, (2, len(b[-2:])))


def _qr(mode: str) -> Function:
    def describe(shape: tuple[int, ...]) -> Problem | None:
        if len(shape) < 2:
            return None
        m, n = shape[-2:]
        q = m if mode == "complete" else min(m, n)
        return Problem(
            "triangular" if mode == "r" else "orthogonal", {"m": m, "n": n, "q": q}, {"Q": (m, q), "R": (q, n)}
        )

    return Function(describe)


FUNCTIONS = {
    "lower": _of_square("upper_factor", U=2),
    "upper": _of_square("lower_factor", L=2),
    "solve": Function(_solution),
    "inv": _of_square("inverted", X=2),
    "lu": _of_square("pivoted", d=1, p=1),
    **{mode: _qr(mode) for mode in ("reduced", "complete", "r")},
}
determinants = door.determinants
