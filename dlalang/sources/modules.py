"""Files of .dla source, checked as a whole: what they declare, and what they bring in with `use`."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from dlalang import files, limits, places
from dlalang.blocked.algorithm import check_algorithm
from dlalang.blocked.checked import Algorithm, Operation
from dlalang.blocked.family import Variant, variants_of
from dlalang.blocked.operation import check_operation
from dlalang.contractions.contraction import Contraction, check_contraction
from dlalang.contractions.nest import Nest
from dlalang.contractions.nest_checker import check_nest
from dlalang.dtypes import DType
from dlalang.errors import FileError, respelling
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, Diagnostic, error
from dlalang.syntax.parser import parse


@dataclass
class Module:
    name: str
    visible: dict[str, Operation | Contraction] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    """What the file declares, or writes algorithms or variants for."""
    algorithms: dict[Operation, dict[str, Algorithm]] = field(default_factory=dict)
    """Also of the operations that are used only indirectly."""
    families: dict[Operation, list[Variant]] = field(default_factory=dict)
    nests: dict[Contraction, dict[str, Nest]] = field(default_factory=dict)

    def warnings(self) -> list[Diagnostic]:
        return [w for algorithms in self.algorithms.values() for a in algorithms.values() for w in a.warnings]


def library_names() -> list[str]:
    return sorted(path.stem for path in places.bundled("algorithms").glob("*.dla"))


@cache
def load_library(name: str, dtype: DType) -> Module:
    return load_file(places.bundled("algorithms") / f"{name}.dla", dtype)


def load_file(path: Path, dtype: DType, texts: dict[Path, str] | None = None) -> Module:
    """Files that are among the `texts` are not read again, and others are added."""
    return _Loader(dtype, {} if texts is None else texts).file(path)


class _Loader:
    """Reads each file once, so that an operation that is used twice is one operation."""

    def __init__(self, dtype: DType, texts: dict[Path, str]) -> None:
        self.dtype, self.texts = dtype, texts
        self.loaded: dict[Path, Module] = {}
        self.open: list[Path] = []

    def file(self, path: Path) -> Module:
        if path not in self.texts:
            self.texts[path] = files.read_text(path, limits.SOURCE_BYTES)
        key = path.resolve()
        if key not in self.loaded:
            self.open.append(key)
            try:
                self.loaded[key] = _Checker(self, path).check(self.texts[path])
            finally:
                self.open.pop()
        return self.loaded[key]


class _Checker:
    def __init__(self, loader: _Loader, path: Path) -> None:
        self.loader, self.path = loader, path
        self.module = Module(str(path))
        self.errors = Collector()
        self.broken: set[str] = set()
        """Operations whose declarations are faulty. Errors in their algorithms would only be echoes."""

    def check(self, text: str) -> Module:
        nodes = parse(str(self.path), text)
        for name in (name for node in nodes if isinstance(node, tree.Use) for name in node.names):
            with self.errors.attempt():
                self.use(name)
        self.errors.finish()
        for node in nodes:
            if isinstance(node, tree.Operation | tree.Contraction):
                with self.errors.attempt():
                    self.declare(node)
        for node in nodes:
            if isinstance(node, tree.Algorithm) and node.operation.text not in self.broken:
                with self.errors.attempt():
                    self.define(node)
        self.errors.finish()
        self.form_families(nodes)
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

    def declare(self, node: tree.Operation | tree.Contraction) -> None:
        name, module = node.name.text, self.module
        if name in module.visible:
            raise error(node.name.span, f"'{name}' is declared twice", "rename it, or drop the 'use' that brings it in")
        self.broken.add(name)
        if isinstance(node, tree.Operation):
            module.visible[name] = operation = check_operation(node, self.loader.dtype, self.errors)
            module.algorithms[operation] = {}
        else:
            module.visible[name] = contraction = check_contraction(node, self.loader.dtype)
            module.nests[contraction] = {}
        self.broken.remove(name)
        module.subjects.append(name)

    def subject(self, name: tree.Name) -> Operation | Contraction:
        if name.text not in self.module.visible:
            hint = respelling(name.text, self.module.visible)
            if not hint.endswith("?"):
                hint = f"add 'use {name.text}'" if name.text in library_names() else "declare it with 'operation'"
            raise error(name.span, f"'{name.text}' is not an operation", hint)
        if name.text not in self.module.subjects:
            self.module.subjects.append(name.text)
        return self.module.visible[name.text]

    def define(self, node: tree.Algorithm) -> None:
        subject, name, module = self.subject(node.operation), node.name.text, self.module
        taken = module.algorithms[subject] if isinstance(subject, Operation) else module.nests[subject]
        if name in taken or name in ("", "base", "reference", "inline"):
            raise error(node.name.span, f"the name '{name}' is taken", "give each algorithm a name of its own")
        if isinstance(subject, Operation):
            operations = {key: value for key, value in module.visible.items() if isinstance(value, Operation)}
            module.algorithms[subject][name] = check_algorithm(node, subject, operations)
        else:
            module.nests[subject][name] = check_nest(node, subject)

    def form_families(self, nodes: tuple[tree.Declaration, ...]) -> None:
        module = self.module
        spelled: dict[Operation, tuple[tree.Choice, ...]] = {}
        for node in (node for node in nodes if isinstance(node, tree.Variants)):
            with self.errors.attempt():
                subject = self.subject(node.operation)
                if isinstance(subject, Contraction):
                    raise error(node.operation.span, "a contraction's variants are generated", "remove this line")
                spelled[subject] = spelled.get(subject, ()) + node.choices
        for operation in (module.visible[name] for name in module.subjects):
            if isinstance(operation, Operation):
                own = (n.name for n in nodes if isinstance(n, tree.Algorithm) and n.operation.text == operation.name)
                choices = spelled.get(operation) or tuple((tree.Composition(name, ()),) for name in own)
                inherited = [] if operation in spelled else module.families.get(operation, [])
                with self.errors.attempt():
                    if operation.base:
                        base = tree.Composition(tree.Name("base", span=operation.source.name.span), ())
                        variants_of(((base,),), operation, module.algorithms)
                    module.families[operation] = inherited + variants_of(choices, operation, module.algorithms)
