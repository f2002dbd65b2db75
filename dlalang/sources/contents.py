"""What a checked file holds. Algorithms that come from postconditions are added when someone asks for them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from dlalang.blocked.checked import DERIVED, Algorithm, Operation
from dlalang.blocked.family import Variant, called, variants_of
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest import Nest
from dlalang.contractions.network import Network, Order
from dlalang.expressions.formulas import evaluation, is_explicit
from dlalang.expressions.splitting import algorithms_of
from dlalang.sources.derivations import Derived, Scope, derived
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Caution, CompileError, Diagnostic
from dlalang.syntax.nodes import names_in
from dlalang.syntax.parser import parse_choice

Subject = Operation | Contraction | Network


@dataclass
class Module:
    name: str
    visible: dict[str, Subject] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    """What the file declares, or writes algorithms or variants for."""
    algorithms: dict[Operation, dict[str, Algorithm]] = field(default_factory=dict)
    """Also of the operations that are used only indirectly."""
    families: dict[Operation, list[Variant]] = field(default_factory=dict)
    nests: dict[Contraction, dict[str, Nest]] = field(default_factory=dict)
    orders: dict[Network, dict[str, Order]] = field(default_factory=dict)
    spelled: dict[Operation, tuple[tree.Choice, ...]] = field(default_factory=dict)
    """The `variants` lines."""
    declarations: tuple[tree.Declaration, ...] = ()
    derived_families: dict[Operation, list[Variant]] = field(default_factory=dict)

    @property
    def operations(self) -> dict[str, Operation]:
        return {name: subject for name, subject in self.visible.items() if isinstance(subject, Operation)}

    def warnings(self) -> list[Diagnostic]:
        found = (
            w for known in self.algorithms.values() for a in known.values() if not a.is_derived for w in a.warnings
        )
        return list(dict.fromkeys(found))

    def evaluations(self, operation: Operation) -> list[Algorithm]:
        """Of its formulas, if it has them. The search takes a moment, so it is made when someone asks."""
        known = self.algorithms[operation]
        if not is_explicit(operation):
            return []
        if not called(DERIVED, known):
            for algorithm in algorithms_of(evaluation(operation), operation, {}):
                known.setdefault(algorithm.name, algorithm)
        return called(DERIVED, known)

    def derived(self, operation: Operation) -> list[Variant]:
        """The family that comes from its postcondition. The algorithms are added to the module."""
        if operation not in self.derived_families:
            formulas = [Variant(algorithm.name, operation, algorithm) for algorithm in self.evaluations(operation)]
            found = derived(operation, self.scope_of(operation))
            self.derived_families[operation] = formulas + self._adopt(found, operation)
        return self.derived_families[operation]

    def why_underived(self, name: str) -> list[Caution]:
        """Derives for an operation without algorithms. One that fails may still get them in another file."""
        operation = self.operations.get(name)
        try:
            if operation and operation.ensures and not self.families[operation]:
                self.derived(operation)
        except CompileError as fault:
            return [Caution(span, _naming(name, message), hint) for span, message, hint in fault.diagnostics]
        return []

    def scope_of(self, operation: Operation) -> Scope:
        scope: dict[Operation, tree.Composition | None] = {}
        for other in (other for other in self.operations.values() if other.name != operation.name and other.ensures):
            family = self.families.get(other, []) if other.base else []
            best = next((variant for variant in family if variant.is_recursive), next(iter(family), None))
            scope[other] = parse_choice(self.name, best.spelled)[0] if best else None
        return scope

    def _adopt(self, found: Derived, operation: Operation) -> list[Variant]:
        """The operations for sub-problems stay out of sight."""
        for helper in found.helpers:
            self.algorithms[helper], self.families[helper] = {}, []
        for algorithm in found.algorithms:
            self.algorithms[algorithm.operation].setdefault(algorithm.name, algorithm)
        return variants_of(found.family, operation, self.algorithms)

    def variants(self, choices: tuple[tree.Choice, ...], operation: Operation) -> list[Variant]:
        """Algorithms are derived if they are named, or if a sub-problem has no other."""
        with suppress(CompileError):
            return variants_of(choices, operation, self.algorithms)
        slots = (slot for algorithm in self.algorithms[operation].values() for slot in algorithm.slots)
        is_named = any(name.startswith(DERIVED) for name in names_in(choices))
        for needed in dict.fromkeys([operation] * is_named + [slot.operation for slot in slots]):
            if needed.ensures and (is_named or not needed.base):
                with suppress(CompileError):  # The error below says what is missing.
                    self.derived(needed)
        return variants_of(choices, operation, self.algorithms)


def _naming(name: str, message: str) -> str:
    return message if name in re.findall(r"\w+", message) else f"{name} has no algorithm, since {message}"
