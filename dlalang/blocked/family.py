"""Composed algorithms: what `m1(n1 | n2)` stands for, with every sub-problem given a solver."""

from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import NamedTuple

from dlalang import limits
from dlalang.blocked.checked import DERIVED, DERIVED_UNBLOCKED, Algorithm, Algorithms, Operation
from dlalang.errors import suggestion
from dlalang.program.ir import Mode, Procedure
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Span, error

_MODES = {mode.value: mode for mode in (Mode.SERIAL, Mode.TASKS)}
WRAPPERS = ("inline", *_MODES)


class Variant(NamedTuple):
    name: str
    """As it was spelled."""
    operation: Operation
    solver: Algorithm | Procedure
    """A procedure is a kernel call."""
    parts: tuple["Variant", ...] = ()
    """One for each slot of the algorithm."""
    inline: bool = False
    """Whether its calls, and those of its parts, go to inline vector code where they can."""
    mode: Mode = Mode.PLAIN

    @property
    def spelled(self) -> str:
        """As it is written inside another name."""
        return (
            spelling(self.name) if isinstance(self.solver, Algorithm) and self.name == self.solver.name else self.name
        )

    @property
    def is_recursive(self) -> bool:
        return isinstance(self.solver, Algorithm) and self.solver.is_recursive

    def inlined(self) -> "Variant":
        return self._replace(name=f"inline({self.spelled})", inline=True)

    def in_mode(self, mode: Mode) -> "Variant":
        return self._replace(name=f"{mode.value}({self.spelled})", mode=mode)

    def unless_in_a_mode(self, mode: Mode) -> "Variant":
        return self.in_mode(mode) if self.mode is Mode.PLAIN and mode is not Mode.PLAIN else self


def spelling(name: str) -> str:
    return name if name.isidentifier() and name.isascii() else f'"{name}"'


def called(name: str, known: Mapping[str, Algorithm]) -> list[Algorithm]:
    """One algorithm, or all splittings of a written one."""
    if name in known:
        return [known[name]]
    return [algorithm for algorithm in known.values() if algorithm.written.name.text == name]


def variants_of(choices: tuple[tree.Choice, ...], operation: Operation, algorithms: Algorithms) -> list[Variant]:
    found: dict[str, Variant] = {}
    for choice in choices:
        for variant in _Resolver(algorithms).alternatives(choice, operation):
            found.setdefault(variant.name, variant)
        _require_few(len(found), choice[0].algorithm.span)
    return list(found.values())


def _require_few(count: int, span: Span) -> None:
    if count > limits.FAMILY:
        raise error(span, f"this family is larger than the limit of {limits.FAMILY:,}", "list fewer alternatives")


class _Resolver:
    def __init__(self, algorithms: Algorithms) -> None:
        self.algorithms = algorithms
        self.bases: dict[Operation, Variant] = {}
        self.open: list[Operation] = []

    def alternatives(self, choice: tree.Choice, operation: Operation) -> list[Variant]:
        found = list(islice((v for c in choice for v in self.composed(c, operation)), limits.FAMILY + 1))
        _require_few(len(found), choice[0].algorithm.span)
        return found

    def composed(self, composition: tree.Composition, operation: Operation) -> Iterator[Variant]:
        name, arguments = composition
        known = self.algorithms.get(operation, {})
        if name.text == "inline" and len(arguments) == 1:
            yield from (variant.inlined() for variant in self.alternatives(arguments[0], operation))
            return
        if name.text in _MODES and len(arguments) == 1 and not called(name.text, known):
            yield from (variant.in_mode(_MODES[name.text]) for variant in self.alternatives(arguments[0], operation))
            return
        if name.text not in known and not arguments:
            if name.text == "base":
                yield self.base(operation, name.span)
                return
            if name.text == "reference" and operation.reference:
                yield Variant("reference", operation, operation.reference)
                return
        if not (meant := called(name.text, known)):
            if name.text in WRAPPERS:
                raise error(name.span, f"{name.text} takes one algorithm", f"write {name.text}(NAME)")
            message = f"'{name.text}' is not an algorithm for {operation.name}"
            is_mode = suggestion(name.text, WRAPPERS).endswith("?") and composition.arguments
            raise error(name.span, message, suggestion(name.text, WRAPPERS if is_mode else known))
        for algorithm in meant:
            yield from self.filled(algorithm, composition)

    def filled(self, algorithm: Algorithm, composition: tree.Composition) -> Iterator[Variant]:
        name, arguments = composition
        slots = algorithm.slots
        if len(arguments) > len(slots):
            message = f"{name.text} has {len(slots)} sub-problem{'s' * (len(slots) != 1)}, not {len(arguments)}"
            raise error(name.span, message, "give one algorithm for each sub-problem, in the order of the text")
        given = [self.alternatives(choice, slot.operation) for choice, slot in zip(arguments, slots, strict=False)]
        rest = tuple(self.base(slot.operation, slot.span) for slot in slots[len(arguments) :])
        for parts in product(*given):
            inside = ", ".join(part.spelled for part in parts)
            spelled = f"{spelling(algorithm.name)}({inside})" if parts else algorithm.name
            yield Variant(spelled, algorithm.operation, algorithm, parts + rest)

    def base(self, operation: Operation, user: Span) -> Variant:
        base = operation.base
        for name in (DERIVED, DERIVED_UNBLOCKED):
            if base is None and called(name, self.algorithms.get(operation, {})):
                base = tree.Name(name, span=user)
        if base is None:
            hint = f"give {operation.name} a 'base', or compose the algorithms in a 'variants' line"
            raise error(user, f"nothing solves this sub-problem: {operation.name} has no base", hint)
        if isinstance(base, Procedure):
            return Variant("base", operation, base)
        if operation in self.open or len(self.open) > limits.NESTING:
            chain = " -> ".join(step.name for step in (*self.open, operation))
            hint = "a base must end in kernel calls: use a kernel, or an algorithm 'by 1' without this sub-problem"
            raise error(user, f"this composition cannot terminate: the bases call each other ({chain})", hint)
        if operation not in self.bases:
            if not called(base.text, self.algorithms.get(operation, {})):
                hint = suggestion(base.text, self.algorithms.get(operation, {}))
                raise error(base.span, f"'{base.text}' is not an algorithm for {operation.name}", hint)
            self.open.append(operation)
            self.bases[operation] = next(self.composed(tree.Composition(base, ()), operation))._replace(name="base")
            self.open.pop()
        return self.bases[operation]
