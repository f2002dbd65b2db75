"""The syntax tree. It mirrors the text: nothing in it has been checked."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dlalang.syntax.diagnostics import NOWHERE, Span


@dataclass(frozen=True)
class Node:
    span: Span = field(default=NOWHERE, compare=False, repr=False, kw_only=True)
    note: str = field(default="", compare=False, repr=False, kw_only=True)
    """Of a generated statement, the part of the source that it factorises. Of a derived algorithm, its invariant."""


# Expressions


@dataclass(frozen=True)
class Name(Node):
    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Number(Node):
    text: str


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    """`-` in front or `'` behind."""
    operand: "Expression"


@dataclass(frozen=True)
class Binary(Node):
    operator: str
    left: "Expression"
    right: "Expression"


@dataclass(frozen=True)
class Apply(Node):
    function: Name
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Stack(Node):
    rows: tuple[tuple["Expression", ...], ...]


@dataclass(frozen=True)
class Subscript(Node):
    tensor: Name
    indices: tuple[Name, ...]
    """A colon is the name `:`."""


class Range(NamedTuple):
    start: "Expression | None"
    stop: "Expression | None"


@dataclass(frozen=True)
class Slice(Node):
    """Any brackets that are not a subscript."""

    whole: "Expression"
    indices: tuple["Expression | Range", ...]


@dataclass(frozen=True)
class Several(Node):
    """The right sides of an update with several targets."""

    values: tuple["Expression", ...]


Expression = Name | Number | Unary | Binary | Apply | Stack | Subscript | Slice | Several


# Statements


@dataclass(frozen=True)
class Layout(Node):
    structure: tuple[Name, ...]
    shape: tuple[Expression, ...]
    """Empty for a scalar."""


class Mover(NamedTuple):
    operand: Name
    direction: Name


class Stride(NamedTuple):
    size: Name | None
    """None if all sizes advance together."""
    block: Name | Number


@dataclass(frozen=True)
class Traverse(Node):
    movers: tuple[Mover, ...]
    strides: tuple[Stride, ...]
    crossover: Name | Number | None
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Partition(Node):
    operands: tuple[Name, ...]
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class For(Node):
    index: Name
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Guard(Node):
    condition: Apply
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Local(Node):
    name: Name
    layout: Layout


class Schedule(NamedTuple):
    kind: Name
    options: tuple[tuple[Name, Name | Number], ...]


@dataclass(frozen=True)
class Update(Node):
    targets: tuple[Expression, ...]
    operator: str
    value: Expression
    schedule: Schedule | None = None


Compound = Traverse | Partition | For | Guard
Statement = Compound | Local | Update | Apply


# Declarations


@dataclass(frozen=True)
class Use(Node):
    names: tuple[Name, ...]
    """Library operations, or files if quoted."""


class Operand(NamedTuple):
    intent: str
    name: Name
    layout: Layout


@dataclass(frozen=True)
class Clause(Node):
    keyword: str
    values: tuple[Expression, ...]
    """Two for `ensures` and `default`, two or more for `requires`, else one."""
    comparisons: tuple[str, ...] = ()
    """Between the values of `requires`."""


@dataclass(frozen=True)
class Operation(Node):
    name: Name
    operands: tuple[Operand, ...]
    clauses: tuple[Clause | Local, ...]


@dataclass(frozen=True)
class Transposed(Node):
    """An operation that is another one on transposed matrices."""

    name: Name
    original: Name


@dataclass(frozen=True)
class Contraction(Node):
    name: Name
    output: Expression
    operator: str
    value: Expression


@dataclass(frozen=True)
class Algorithm(Node):
    name: Name
    operation: Name
    body: tuple[Statement, ...]


class Composition(NamedTuple):
    algorithm: Name
    arguments: tuple["Choice", ...]


Choice = tuple[Composition, ...]
"""Alternatives, written with `|` between them."""


@dataclass(frozen=True)
class Variants(Node):
    operation: Name
    choices: tuple[Choice, ...]


Declaration = Use | Operation | Transposed | Contraction | Algorithm | Variants
