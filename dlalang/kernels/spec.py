"""The vocabulary in which the kernel table describes a routine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from dlalang.dtypes import DType
from dlalang.kernels.expr import ZERO, Expr

T = TypeVar("T")
Flags = Mapping[str, str]

_STORAGE = ("GE", "TL", "TU", "UL", "UU", "SL", "SU", "QU", "DI", "DR", "DV")
"""General; triangular, unit triangular and symmetric, each lower or upper; quasi upper; the diagonal of a matrix,
its real part, and a vector as a diagonal."""
FLAG_VALUES = {
    "side": ("L", "R"),
    "uplo": ("L", "U"),
    "trans": ("N", "T", "C"),
    "transA": ("N", "T", "C"),
    "transB": ("N", "T", "C"),
    "diag": ("N", "U"),
    "direct": ("F",),
    "storev": ("C", "R"),
    "itype": ("1", "2", "3"),
    "isgn": ("1", "-1"),
    "part": ("A", "L", "U"),
    "source": _STORAGE,
    "target": _STORAGE,
    "power": ("1", "-1"),
}
INTEGER_FLAGS = ("itype", "isgn")
_SIZES = ("l", "m", "n", "k")
_SCALARS = ("alpha", "beta")


class Part(Enum):
    """Which elements of a rectangle are meant."""

    FULL = "full"
    LOWER = "lower"
    UPPER = "upper"
    STRICT_LOWER = "strictly lower"
    STRICT_UPPER = "strictly upper"
    HESSENBERG = "quasi upper"
    DIAGONAL = "diagonal"

    @classmethod
    def triangle(cls, uplo: str, unit: bool = False) -> "Part":
        return cls(("strictly " if unit else "") + {"L": "lower", "U": "upper"}[uplo])

    def contains(self, other: "Part") -> bool:
        if other.value == "diagonal":
            return not self.value.startswith("strictly")
        if self is Part.HESSENBERG:
            return other.value.endswith("upper")
        return self in (Part.FULL, other) or other.value == f"strictly {self.value}"


_STORED = {
    "A": Part.FULL,
    "GE": Part.FULL,
    "TL": Part.LOWER,
    "TU": Part.UPPER,
    "UL": Part.STRICT_LOWER,
    "UU": Part.STRICT_UPPER,
    "SL": Part.LOWER,
    "SU": Part.UPPER,
    "QU": Part.HESSENBERG,
    "DI": Part.DIAGONAL,
    "DR": Part.DIAGONAL,
    "DV": Part.FULL,
}


class Cause(IntEnum):
    """Why compiled code gave up."""

    NOT_POSITIVE = 1
    SINGULAR = 2
    NEARLY_SINGULAR = 3
    OVERFLOW = 4
    BAD_PIVOT = 5
    NO_MEMORY = 6
    BAD_ARGUMENT = 7
    STOPPED = 8
    NEGATIVE_ROOT = 9
    UNMET = 10
    DEPENDENT = 11
    CANCELLED = 12


class Content(Enum):
    """What an operand must hold for the routine to do its full work."""

    ANY = "any"
    DEFINITE = "definite"
    """Also serves as a well-conditioned triangle."""
    PIVOTS = "pivots"
    TAU = "tau"


@dataclass(frozen=True)
class When(Generic[T]):
    """One thing if a flag has a given value, else another."""

    flag: str
    value: str
    then: "T | When[T]"
    otherwise: "T | When[T]"


def choose(rule: T | When[T], flags: Flags) -> T:
    while isinstance(rule, When):
        rule = rule.then if flags[rule.flag] == rule.value else rule.otherwise
    return rule


Shape = tuple[Expr, ...]


class Operand(NamedTuple):
    name: str
    access: str
    """`r`, `w` or `rw`."""
    shape: Shape | When[Shape]
    """Two sizes for a matrix, one for a vector, none for an element."""
    part: Part | str = Part.FULL
    """A part, or the name of the flag that selects it."""
    content: Content = Content.ANY

    @property
    def is_written(self) -> bool:
        return "w" in self.access

    def part_for(self, flags: Flags) -> Part:
        if isinstance(self.part, Part):
            return self.part
        if flags[self.part] in _STORED:
            return _STORED[flags[self.part]]
        return Part.triangle(flags[self.part], unit=flags.get("diag") == "U")


class Workspace(NamedTuple):
    name: str
    length: Expr
    kind: str = "data"
    """`data`, `real` or `integer`."""


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str
    """For real data, without the type letter."""
    signature: str
    """The routine's arguments in its own order. `ldX` and `incX` belong to operand X."""
    operands: tuple[Operand, ...]
    flops: Expr | When[Expr] = ZERO
    """Times `flops_divisor`."""
    growth: str | When[str] = ""
    """The leading term of its time, as a product of sizes: `mmn`."""
    flops_divisor: int = 1
    complex_name: str = ""
    real_name: str = ""
    complex_signature: str = ""
    real_scalars: tuple[str, ...] = ()
    """Scalars that stay real for complex data."""
    hermitian: bool = False
    """For complex data it knows the conjugate transpose only."""
    workspace: tuple[Workspace, ...] = ()
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """Integer arguments that follow from the sizes."""
    hidden_sizes: tuple[str, ...] = ()
    """Sizes of operands that the routine is not told."""
    needs: tuple[Expr | When[Expr], ...] = ()
    """Expressions in the sizes that must not be negative."""
    info: Cause | None = None
    """What a positive `info` means. It counts along the diagonal of the first written matrix."""
    survives_info: bool = False
    """Whether the result is complete despite a positive `info`."""
    divides_by: str = ""
    """The operand whose diagonal must be free of zeros, which the routine does not check itself."""
    reads_beyond: tuple[str, ...] = ()
    """Triangular operands whose other triangle the routine reads too. It is given clean copies."""
    real_diagonal: str = ""
    """For complex data, the triangle whose diagonal the routine takes to be real. Its phases are taken out first."""
    is_cholesky_factor: bool = False
    """Whether that triangle L stands for L L', and not for L' L."""
    careful_twin: str = ""
    """The routine that does the work again if a pivot is tiny. OpenBLAS does not divide by such a pivot."""
    stands_for: str = ""
    """The older routine whose work it does, and calls."""
    least_work: Expr = ZERO
    """The `lwork` below which the routine refuses a call."""
    efficient: bool = False
    """Whether it comes near the rate of gemm for large sizes."""
    replaceable: bool = False
    """Whether a built library can export it."""
    library: bool = True
    """False for those that the compiler writes itself."""
    idle_without: tuple[str, ...] | None = None
    """The sizes that leave nothing to do if one of them is 0. By default all, but for the k of a product."""
    borrows: str = ""
    """An operand that the routine changes for a while, although it is only read. It is given a copy."""

    @cached_property
    def flags(self) -> tuple[str, ...]:
        return tuple(word for word in self.signature.split() if word in FLAG_VALUES)

    @cached_property
    def sizes(self) -> tuple[str, ...]:
        return self.hidden_sizes + tuple(word for word in self.signature.split() if word in _SIZES)

    @cached_property
    def scalars(self) -> tuple[str, ...]:
        return tuple(word for word in self.signature.split() if word in _SCALARS)

    @cached_property
    def idle_sizes(self) -> tuple[str, ...]:
        if self.idle_without is not None:
            return self.idle_without
        return tuple(size for size in self.sizes if size != "k" or "beta" not in self.scalars)

    @cached_property
    def spelled(self) -> tuple[str, ...]:
        """The arguments of an explicit call."""
        given = {*self.flags, *self.scalars, *(operand.name for operand in self.operands)}
        return tuple(word for word in self.signature.split() if word in given)

    @property
    def is_inline(self) -> bool:
        return self.name.startswith("inline_")

    @property
    def is_callable(self) -> bool:
        """From a .dla file."""
        return not self.is_inline and not self.name.startswith("tiled_")

    def needed(self, flags: tuple[str, ...]) -> list[Expr]:
        return [choose(need, self.named_flags(flags)) for need in self.needs]

    def arguments(self, dtype: DType) -> list[str]:
        return ((dtype.is_complex and self.complex_signature) or self.signature).split()

    def routine(self, dtype: DType) -> str:
        if not self.library:
            return self.name
        return dtype.letter + ((self.complex_name if dtype.is_complex else self.real_name) or self.name)

    def operand(self, name: str) -> Operand:
        return next(operand for operand in self.operands if operand.name == name)

    def named_flags(self, values: tuple[str, ...]) -> dict[str, str]:
        return dict(zip(self.flags, values, strict=True))

    def count_flops(self, flags: tuple[str, ...], sizes: Mapping[str, Any], dtype: DType) -> Any:
        real = {name: size * 1.0 for name, size in sizes.items()}
        formula = choose(self.flops, self.named_flags(flags))
        return formula.evaluate(real) * dtype.flop_factor / self.flops_divisor

    def degrees(self, flags: tuple[str, ...]) -> tuple[int, ...]:
        growth = choose(self.growth, self.named_flags(flags))
        return tuple(growth.count(size) for size in self.sizes)

    def __repr__(self) -> str:
        return self.name
