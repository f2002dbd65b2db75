"""Low-level code: what C and LLVM have in common. Programs are lowered to it once; the printers stay thin."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Union

from dlalang.dtypes import DType


@dataclass(frozen=True)
class Type:
    kind: str
    """`void`, `bool`, `char`, `int`, `index`, `size`, `blasint`, `real`, `complex`, `pointer` or `mask`."""
    bits: int = 0
    """Of a real number, or of one part of a complex one."""
    lanes: int = 1
    target: "Type | None" = None
    """What a pointer points to, or the vector that a mask is for."""
    readonly: bool = False

    @property
    def is_floating(self) -> bool:
        return self.kind in ("real", "complex")

    @property
    def pointee(self) -> "Type":
        assert self.target
        return self.target

    @property
    def real(self) -> "Type":
        return Type("real", self.bits)

    def pointer(self, readonly: bool = False) -> "Type":
        return Type("pointer", target=self, readonly=readonly)

    def vector(self, lanes: int) -> "Type":
        return replace(self, lanes=lanes)


VOID, BOOL, CHAR, INT, INDEX, SIZE, BLAS_INT = map(Type, ("void", "bool", "char", "int", "index", "size", "blasint"))
TASK = Type("task").pointer()
"""A function that the thread pool runs. Its value is a constant with the function's name."""
JOB = Type("job").pointer()
"""The same for a task in a graph."""


def data_type(dtype: DType) -> Type:
    return Type("complex" if dtype.is_complex else "real", 8 * dtype.real.itemsize)


Operand = Union["Value", int, float]


@dataclass(frozen=True)
class Value:
    """An expression. Python's arithmetic and order operators build larger ones."""

    type: Type

    def __add__(self, other: Operand) -> "Value":
        if self.type.kind == "pointer":
            return self if constant_of(other) == 0 else Op(self.type, "offset", (self, value(other)))
        return binary("+", self, other)

    def __radd__(self, other: Operand) -> "Value":
        return binary("+", other, self)

    def __sub__(self, other: Operand) -> "Value":
        return binary("-", self, other)

    def __rsub__(self, other: Operand) -> "Value":
        return binary("-", other, self)

    def __mul__(self, other: Operand) -> "Value":
        return binary("*", self, other)

    def __rmul__(self, other: Operand) -> "Value":
        return binary("*", other, self)

    def __floordiv__(self, other: Operand) -> "Value":
        return binary("/", self, other)

    __truediv__ = __floordiv__

    def __mod__(self, other: Operand) -> "Value":
        return binary("%", self, other)

    def __neg__(self) -> "Value":
        return Op(self.type, "negate", (self,))

    def __lt__(self, other: Operand) -> "Value":
        return binary("<", self, other)

    def __le__(self, other: Operand) -> "Value":
        return binary("<=", self, other)

    def __gt__(self, other: Operand) -> "Value":
        return binary(">", self, other)

    def __ge__(self, other: Operand) -> "Value":
        return binary(">=", self, other)

    def eq(self, other: Operand) -> "Value":
        return binary("==", self, other)

    def ne(self, other: Operand) -> "Value":
        return binary("!=", self, other)

    def __and__(self, other: "Value") -> "Value":
        """Both sides may be evaluated."""
        return Op(BOOL, "&&", (self, other))

    def __or__(self, other: "Value") -> "Value":
        return Op(BOOL, "||", (self, other))

    def __getitem__(self, index: Operand) -> "Value":
        return Op(self.type.pointee, "load", (self, value(index)))

    def cast(self, wanted: Type) -> "Value":
        if isinstance(self, Const) and not self.name and wanted.kind != "pointer":
            return Const(wanted, self.number)
        return self if self.type == wanted else Op(wanted, "cast", (self,))


@dataclass(frozen=True)
class Const(Value):
    number: float
    name: str = ""
    """What C calls it."""


@dataclass(frozen=True)
class Var(Value):
    name: str

    def address(self) -> Value:
        return Op(self.type.pointer(), "address", (self,))


@dataclass(frozen=True)
class Op(Value):
    """An operator, `min`, `max`, `negate`, `not`, `select`, `cast`, `offset`, `load`, `poll`, `address`,
    `sqrt`, `fabs`, `conj`, `real`, `imag` or `sizeof`; on vectors also `splat`, `fma`, `shuffle`, `lane`, `mask`,
    `load_vector`, `if_less` and `if_equal`."""

    operator: str
    operands: tuple[Value, ...]
    lanes: tuple[int, ...] = ()
    """What `shuffle` and `lane` pick."""


class Signature(NamedTuple):
    name: str
    result: Type
    parameters: tuple[Type, ...]
    origin: str = ""
    """Empty in the module, else `blas`, `cblas`, `libc`, `libm`, `runtime`, or `library` for a built one."""

    def __call__(self, *arguments: Operand) -> Value:
        pairs = zip(arguments, self.parameters, strict=True)
        return Apply(self.result, self, tuple(converted(argument, wanted) for argument, wanted in pairs))


@dataclass(frozen=True)
class Apply(Value):
    function: Signature
    operands: tuple[Value, ...]


class Declare(NamedTuple):
    variable: Var
    initial: Value
    constant: bool


class DeclareArray(NamedTuple):
    """On the stack, aligned to a cache line."""

    pointer: Var
    length: int


class Assign(NamedTuple):
    variable: Var
    value: Value


class Store(NamedTuple):
    pointer: Value
    offset: Value
    value: Value
    lanes: Value | None = None
    """Of a vector, store only so many."""
    streaming: bool = False
    """Around the caches. The address must be aligned to the vector."""


class Hint(NamedTuple):
    kind: str
    """`prefetch` (into all caches), `prefetch_far` (not into the first), or `fence` after streaming stores."""
    pointer: Value | None = None


class Evaluate(NamedTuple):
    value: Value


class For(NamedTuple):
    starts: tuple[tuple[Var, Value], ...]
    condition: Value
    increments: tuple[tuple[Var, Value], ...]
    body: tuple["Statement", ...]
    stays_scalar: bool = False
    """LLVM must not vectorise it."""


class If(NamedTuple):
    condition: Value
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...] = ()


class Return(NamedTuple):
    value: Value | None


class Comment(NamedTuple):
    text: str


Statement = Declare | DeclareArray | Assign | Store | Hint | Evaluate | For | If | Return | Comment


class Function(NamedTuple):
    signature: Signature
    parameters: tuple[Var, ...]
    body: tuple[Statement, ...]
    exported: bool = False
    comment: str = ""
    inline: bool = True
    """False keeps a large function with several callers from being copied."""
    has_plain_loops: bool = False
    """Whether its speed depends on the compiler vectorising it, or inlining into it."""


class Module(NamedTuple):
    comment: str
    functions: tuple[Function, ...]
    """Callees before their callers, except in a recursion."""


MALLOC = Signature("malloc", VOID.pointer(), (SIZE,), "libc")
FREE = Signature("free", VOID, (VOID.pointer(),), "libc")

_FOLDS: dict[str, Callable[..., int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "min": min,
    "max": max,
    "/": operator.floordiv,
    "%": operator.mod,
    ">>": operator.rshift,
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def value(operand: Operand, like: Type = INDEX) -> Value:
    return operand if isinstance(operand, Value) else Const(like, operand)


def constant_of(operand: Operand) -> float | None:
    return operand.number if isinstance(operand, Const) else None if isinstance(operand, Value) else operand


def converted(operand: Operand, wanted: Type) -> Value:
    given = value(operand, wanted)
    same_target = wanted.kind == "pointer" and given.type.target == wanted.target
    return given if same_target and wanted.readonly >= given.type.readonly else given.cast(wanted)


def binary(sign: str, left: Operand, right: Operand) -> Value:
    types = [operand.type for operand in (left, right) if isinstance(operand, Value)] or [INDEX]
    common = max(types, key=lambda t: (t.kind == "complex", t.kind == "index"))
    a, b = constant_of(left), constant_of(right)
    left, right = converted(left, common), converted(right, common)
    if sign in COMPARISONS:
        return Op(BOOL, sign, (left, right))
    if not common.is_floating:
        if a is not None and b is not None:
            return Const(common, _FOLDS[sign](a, b))
        if (sign, b) in (("+", 0), ("-", 0), ("*", 1), ("/", 1)) or (sign, a) == ("*", 0):
            return left
        if (sign, a) in (("+", 0), ("*", 1)) or (sign, b) == ("*", 0):
            return right
        if (sign, b) == ("%", 1):
            return Const(common, 0)
    return Op(common, sign, (left, right))


def minimum(left: Operand, right: Operand) -> Value:
    return binary("min", left, right)


def maximum(left: Operand, right: Operand) -> Value:
    return binary("max", left, right)


def select(condition: Value, then: Operand, otherwise: Operand) -> Value:
    first = value(then, otherwise.type if isinstance(otherwise, Value) else INDEX)
    return Op(first.type, "select", (condition, first, converted(otherwise, first.type)))


def negation(condition: Value) -> Value:
    return Op(BOOL, "not", (condition,))


def unary(name: str, operand: Value) -> Value:
    """`conj` and `real`, which leave a real number as it is, `imag`, and `sqrt` and `fabs` of a real number."""
    if name not in ("sqrt", "fabs") and operand.type.kind != "complex":
        return operand
    return Op(operand.type.real if name in ("real", "imag") else operand.type, name, (operand,))


def size_of(element: Type) -> Value:
    return Op(INDEX, "sizeof", (Const(element, 0),))
