"""All that the engine knows of a target: its sizes, its candidate programs, test data and a check."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Number
from typing import Any, NamedTuple, Self

import numpy as np

from dlalang import limits
from dlalang.blocked.matrices import Spread
from dlalang.dtypes import Array, DType
from dlalang.errors import DataTypeError, InputError
from dlalang.kernels.expr import Expr
from dlalang.program.ir import Program
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep


class Candidate(NamedTuple):
    """An algorithm, and the values that it is asked about."""

    name: str
    program: Program
    sweep: Sweep
    steps: tuple[Program, ...] = ()
    """The loop nests that it runs one after the other, if it is not one itself."""


class Problem(ABC):
    """Test data for one set of sizes."""

    arrays: dict[str, Array]
    """What a program works on."""
    originals: dict[str, Array]
    """Of the arrays that must be put back before each timed run."""

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def residual(self) -> float | None:
        """After a run: the error ratio, if there is anything to check."""

    @abstractmethod
    def outputs(self) -> dict[str, Array]:
        """As the user has them."""


class Claim(NamedTuple):
    """What a program must show on small problems before it is used."""

    text: str
    program: Program
    problem: Callable[[Mapping[str, int], Spread], Problem]
    is_part: bool
    """Whether the program is only a part of the algorithm, which need not take every shape."""


class Source(ABC):
    name: str
    options: Options
    is_nest = False
    """Whether its programs are loop nests, which micro-benchmarks predict and a time limit may cut short."""
    layout = "F"
    """`C` if the user's arrays are the transposes of the program's."""
    shapes: dict[str, tuple[Expr, ...]]
    """Of the operands, as NumPy arrays."""
    sizes: tuple[str, ...]
    reads: list[str]
    writes: list[str]
    scalar_inputs: Sequence[str] = ()

    @abstractmethod
    def listing(self, sweep: Sweep) -> list[dict[str, str]]:
        """A record for each algorithm."""

    @abstractmethod
    def programs(self, sweep: Sweep) -> list[Program]:
        """To emit."""

    @abstractmethod
    def candidates(self, sweep: Sweep) -> list[Candidate]: ...

    def shortlist(self, sweep: Sweep) -> list[Candidate]:
        """The candidates that tuning starts from."""
        return self.candidates(sweep)

    @abstractmethod
    def flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        """For any problem of these candidates."""

    @abstractmethod
    def problem(self, sizes: Mapping[str, int], inputs: Mapping[str, Array]) -> Problem:
        """What is not among the inputs is generated."""

    def claims(self, algorithm: str) -> Sequence[Claim]:
        """None if checking has shown it to be right."""
        return ()

    @abstractmethod
    def signature(self) -> str: ...

    @abstractmethod
    def heading(self) -> str:
        """The declaration and the layout, for the top of emitted code."""

    def text(self, algorithms: Sequence[str]) -> str:
        """A .dla file with generated algorithms; empty if they are not generated."""
        return ""

    def about(self) -> dict[str, str]:
        """Keys that every JSON object about it has."""
        return {"target": self.name, "dtype": self.options.dtype.letter}

    def choosing(self, algorithms: Sequence[str]) -> Self:
        return self.with_options(algorithms=tuple(algorithms)) if algorithms else self

    def taking_scalars(self, values: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """With the values that are for its scalar inputs, and the others, which are for sizes."""
        scalars = {name: value for name, value in values.items() if name in self.scalar_inputs}
        numbers = tuple((name, complex(as_scalar(name, value, self.options.dtype))) for name, value in scalars.items())
        others = {name: value for name, value in values.items() if name not in scalars}
        return self.with_options(scalars=numbers) if numbers else self, others

    def with_options(self, **changes: Any) -> Self:
        """Any but the data type."""
        changed = copy(self)
        changed.options = replace(self.options, **changes)
        return changed

    def require_size(self, elements: int, sizes: Mapping[str, int]) -> None:
        if (size := elements * self.options.dtype.itemsize) > limits.PROBLEM_BYTES:
            given = " ".join(f"{name}={value}" for name, value in sizes.items())
            raise InputError(
                f"with {given} the operands need {size >> 40:,} TiB of memory, "
                f"and the limit is {limits.PROBLEM_BYTES >> 40} TiB"
            )

    def sizes_of(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, int]:
        found: dict[str, tuple[int, str]] = {}
        for name, given in shapes.items():
            shape = self.shapes[name]
            if len(given) != len(shape):
                raise InputError(f"{name} must have {len(shape)} dimensions, but its shape is {given}")
            for size, extent in zip(shape, given, strict=True):
                if size.symbol and found.setdefault(size.symbol, (extent, name))[0] != extent:
                    known, witness = found[size.symbol]
                    wanted = ", ".join(map(str, shape))
                    raise InputError(
                        f"{name} has shape {given} and must be [{wanted}], with {size} = {known} from {witness}"
                    )
        return {size: extent for size, (extent, _) in found.items()}


def as_scalar(name: str, value: Any, dtype: DType) -> Array:
    """A new array without dimensions."""
    number = np.asarray(value) if isinstance(value, Number | np.ndarray) else None
    if number is None or number.ndim or number.dtype.kind not in "iufc":
        raise DataTypeError(f"{name} is a scalar: give one number, not {type(value).__name__}")
    if number.imag and not dtype.is_complex:
        raise DataTypeError(f"{name} is {value}, and the data type is {dtype.numpy}: make the type complex")
    with np.errstate(over="ignore"):
        return np.array(number if dtype.is_complex else number.real, dtype.numpy)


def convertible(name: str, array: Array, wanted: np.dtype[np.generic]) -> Array:
    if not np.can_cast(array.dtype, wanted, "same_kind"):
        hint = "add --dtype z or c" if array.dtype.kind == "c" else "it must hold numbers of that kind"
        raise DataTypeError(f"{name} is {array.dtype} and cannot be read as {wanted}: {hint}")
    with np.errstate(over="ignore"):
        return array.astype(wanted, copy=False)
