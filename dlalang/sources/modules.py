"""Files of .dla source, checked as a whole: what they declare, and what they bring in with `use`."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from dlalang import fence, files, limits, places
from dlalang.blocked.checked import DERIVED, Algorithm, Operation
from dlalang.blocked.operation import check_operation
from dlalang.blocked.twins import Twins
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.network import Network, check_contraction, check_order
from dlalang.dtypes import DType
from dlalang.errors import FileError, respelling
from dlalang.expressions.splitting import algorithms_of
from dlalang.sources.contents import Module, Subject
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, CompileError, Diagnostic, error
from dlalang.syntax.parser import parse


def library_names() -> list[str]:
    return sorted(path.stem for path in places.bundled("algorithms").glob("*.dla"))


@cache
def load_library(name: str, dtype: DType) -> Module:
    return load_file(places.bundled("algorithms") / f"{name}.dla", dtype)


def load_file(path: Path, dtype: DType, texts: dict[Path, str] | None = None) -> Module:
    """Files that are among the `texts` are not read again, and others are added."""
    return _Loader(dtype, {} if texts is None else texts).file(path)


def check_leniently(
    path: Path, nodes: tuple[tree.Declaration, ...], dtype: DType, texts: dict[Path, str]
) -> tuple[Module, list[Diagnostic]]:
    """As much of a file as holds, and its errors."""
    loader = _Loader(dtype, texts)
    loader.open.append(path.resolve())
    checker = _Checker(loader, path)
    try:
        return checker.check(nodes), []
    except CompileError as fault:
        return checker.module, fault.diagnostics


def with_twin(module: Module, operation: Operation) -> tuple[Module, str]:
    """A module with twins of an operation and of those that it uses, and the name of the first."""
    reached = [operation]
    for user in reached:
        slots = (slot for a in module.algorithms[user].values() if not a.is_derived for slot in a.slots)
        reached += [used for used in dict.fromkeys(slot.operation for slot in slots) if used not in reached]
    checker = _Checker(_Loader(operation.dtype, {}), Path(module.name), renames=False)
    checker.module.visible = {original.name: original for original in reached}
    checker.module.algorithms, checker.module.spelled = dict(module.algorithms), dict(module.spelled)
    if operation in module.spelled:  # A file may have added to the family that another one spells out.
        known = module.algorithms[operation]
        added = (known[variant.name].written.name for variant in module.families[operation] if variant.name in known)
        checker.module.spelled[operation] += tuple((tree.Composition(name, ()),) for name in added)
    names = [replace(original.source.name, text=f"{original.name}_transposed") for original in reached]
    twins = [tree.Transposed(name, original.source.name) for name, original in zip(names, reached, strict=True)]
    return checker.check(tuple(twins)), names[0].text


class _Loader:
    """Reads each file once, so that an operation that is used twice is one operation."""

    def __init__(self, dtype: DType, texts: dict[Path, str]) -> None:
        self.dtype, self.texts = dtype, texts
        self.loaded: dict[Path, Module] = {}
        self.open: list[Path] = []

    def file(self, path: Path) -> Module:
        if path not in self.texts:
            fence.require_inside(path)
            self.texts[path] = files.read_text(path, limits.SOURCE_BYTES)
        key = path.resolve()
        if key not in self.loaded:
            self.open.append(key)
            try:
                self.loaded[key] = _Checker(self, path).check(parse(str(path), self.texts[path]))
            finally:
                self.open.pop()
        return self.loaded[key]


class _Checker:
    def __init__(self, loader: _Loader, path: Path, renames: bool = True) -> None:
        """`renames` is for the algorithms of twins."""
        self.loader, self.path, self.renames = loader, path, renames
        self.module = Module(str(path))
        self.errors = Collector()
        self.broken: set[str] = set()
        """Operations whose declarations are faulty. Errors in their algorithms would only be echoes."""
        self.own: dict[Operation, list[tree.Choice]] = {}
        """The algorithms of this file."""
        self.respelled: set[Operation] = set()
        """Operations whose families this file spells out."""

    def check(self, nodes: tuple[tree.Declaration, ...]) -> Module:
        self.module.declarations = nodes
        for name in (name for node in nodes if isinstance(node, tree.Use) for name in node.names):
            with self.errors.attempt():
                self.use(name)
        self.errors.finish()
        for node in nodes:
            if isinstance(node, tree.Operation | tree.Transposed | tree.Contraction):
                with self.errors.attempt():
                    self.declare(node)
        for node in nodes:
            if isinstance(node, tree.Algorithm) and node.operation.text not in self.broken:
                with self.errors.attempt():
                    self.define(node)
        self.errors.finish()
        for node in nodes:
            with self.errors.attempt():
                if isinstance(node, tree.Variants):
                    self.spell(node)
        for node in nodes:
            with self.errors.attempt():
                if isinstance(node, tree.Transposed):
                    self.define_transposed(node)
        self.form_families()
        self.errors.finish()
        return self.module

    def use(self, name: tree.Name) -> None:
        other = self.used_file(name) if name.quoted else self.used_library(name)
        for subject in other.subjects if name.quoted else [name.text]:
            if self.module.visible.setdefault(subject, other.visible[subject]) is not other.visible[subject]:
                raise error(name.span, f"this brings in a second '{subject}'", "rename one of the two")
        for operation, algorithms in other.algorithms.items():
            self.module.algorithms[operation] = self.module.algorithms.get(operation, {}) | algorithms
            earlier = self.module.families.get(operation, [])
            unknown = [v for v in earlier if isinstance(v.solver, Algorithm) and v.solver.name not in algorithms]
            self.module.families[operation] = other.families[operation] + unknown
        for contraction, nests in other.nests.items():
            self.module.nests[contraction] = self.module.nests.get(contraction, {}) | nests
        for network, orders in other.orders.items():
            self.module.orders[network] = self.module.orders.get(network, {}) | orders
        self.module.spelled |= other.spelled

    def used_library(self, name: tree.Name) -> Module:
        if name.text not in library_names():
            raise error(name.span, f"the library has no '{name.text}'", respelling(name.text, library_names()))
        return load_library(name.text, self.loader.dtype)

    def used_file(self, name: tree.Name) -> Module:
        path = self.path.parent / name.text
        try:
            if path.exists() and (path.resolve() in self.loader.open or len(self.loader.open) > limits.NESTING):
                raise error(name.span, "these files use each other in a circle", "move what they share to a third")
            return self.loader.file(path)
        except (FileError, OSError) as fault:
            raise error(name.span, str(fault), "the path counts from the folder of this file") from None

    def declare(self, node: tree.Operation | tree.Transposed | tree.Contraction) -> None:
        name, module = node.name.text, self.module
        if name in module.visible:
            raise error(node.name.span, f"'{name}' is declared twice", "rename it, or drop the 'use' that brings it in")
        self.broken.add(name)
        if isinstance(node, tree.Contraction):
            module.visible[name] = check_contraction(node, self.loader.dtype)
        else:
            module.visible[name] = operation = self.operation(node)
            module.algorithms[operation] = {}
        self.broken.remove(name)
        module.subjects.append(name)

    def operation(self, node: tree.Operation | tree.Transposed) -> Operation:
        if isinstance(node, tree.Operation):
            return check_operation(node, self.loader.dtype, self.errors)
        original = self.known(node.original)
        if not isinstance(original, Operation):
            raise error(
                node.original.span, "only an operation can be transposed", "reorder the indices of a contraction"
            )
        source = Twins(node.name, original, self.module.operations, self.renames).declaration()
        return replace(check_operation(source, self.loader.dtype, self.errors), transposes=original)

    def known(self, name: tree.Name) -> Subject:
        if name.text not in self.module.visible:
            hint = respelling(name.text, self.module.visible)
            if not hint.endswith("?"):
                hint = f"add 'use {name.text}'" if name.text in library_names() else "declare it with 'operation'"
            raise error(name.span, f"'{name.text}' is not an operation", hint)
        return self.module.visible[name.text]

    def subject(self, name: tree.Name) -> Subject:
        subject = self.known(name)
        if name.text not in self.module.subjects:
            self.module.subjects.append(name.text)
        return subject

    def define(self, node: tree.Algorithm, helpers: Mapping[str, Operation] | None = None) -> None:
        subject, module = self.subject(node.operation), self.module
        if isinstance(subject, Contraction):
            _require_free(node.name, module.nests.setdefault(subject, {}))
            module.nests[subject][node.name.text] = check_nest(node, subject)
        elif isinstance(subject, Network):
            _require_free(node.name, module.orders.setdefault(subject, {}))
            module.orders[subject][node.name.text] = check_order(node, subject)
        else:
            known = module.algorithms[subject]
            _require_free(node.name, [*known, *(algorithm.written.name.text for algorithm in known.values())])
            for algorithm in algorithms_of(node, subject, {**(helpers or {}), **module.operations}):
                _require_free(algorithm.source.name, known)
                known[algorithm.name] = algorithm
            self.own.setdefault(subject, []).append((tree.Composition(node.name, ()),))

    def define_transposed(self, node: tree.Transposed) -> None:
        operation, module = self.module.operations[node.name.text], self.module
        assert operation.transposes
        twins, originals = (
            Twins(node.name, operation.transposes, module.operations, self.renames),
            module.algorithms[operation.transposes],
        )
        helpers = {slot.operation.name: slot.operation for algorithm in originals.values() for slot in algorithm.slots}
        for written in dict.fromkeys(a.written for a in originals.values() if not a.is_derived):
            if written.name.text != DERIVED:
                self.define(twins.algorithm(written), helpers)
        if operation.transposes in module.spelled and operation not in self.respelled:
            module.spelled[operation] = twins.choices(module.spelled[operation.transposes])
            self.respelled.add(operation)

    def spell(self, node: tree.Variants) -> None:
        subject, spelled = self.subject(node.operation), self.module.spelled
        if not isinstance(subject, Operation):
            raise error(node.operation.span, "a contraction's variants are generated", "remove this line")
        spelled[subject] = (spelled[subject] if subject in self.respelled else ()) + node.choices
        self.respelled.add(subject)

    def form_families(self) -> None:
        module = self.module
        for operation in (module.operations[name] for name in module.subjects if name in module.operations):
            is_spelled = operation in self.respelled
            choices = module.spelled[operation] if is_spelled else tuple(self.own.get(operation, []))
            inherited = [] if is_spelled else module.families.get(operation, [])
            with self.errors.attempt():
                self.evaluate_what_is_needed(operation)
                if operation.base:
                    base = tree.Composition(tree.Name("base", span=operation.source.name.span), ())
                    module.variants(((base,),), operation)
                module.families[operation] = inherited + module.variants(choices, operation)

    def evaluate_what_is_needed(self, operation: Operation) -> None:
        """Sub-problems without a base go to their formulas."""
        module = self.module
        solved = [slot.operation for algorithm in module.algorithms[operation].values() for slot in algorithm.slots]
        for needed in dict.fromkeys(solved):
            with suppress(CompileError):  # A composition may solve it, and if none does, that is the error.
                if not needed.base:
                    module.evaluations(needed)


def _require_free(name: tree.Name, taken: Collection[str]) -> None:
    if name.text in taken or name.text in ("", "base", "reference", "inline"):
        raise error(name.span, f"the name '{name.text}' is taken", "give each algorithm a name of its own")
