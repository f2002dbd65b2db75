"""Writing low-level functions statement by statement."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dlalang.codegen import low
from dlalang.codegen.low import INDEX, VOID, Operand, Type, Value, Var

_RESERVED = re.compile(
    r"""(?x) auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int
    |long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile
    |while|asm|typeof|bool|true|false|linux|unix|complex|imaginary|errno|math_errhandling|malloc|free
    |(sqrt|fabs|conj|creal|cimag|pow|exp|log|atan2|cos|sin)f?|I|\w*_t|_\w*|(dla|run|call|inline)_\w*|[A-Z][A-Z0-9]*_\w*|[A-Z]{3}\w*"""
)


def identifier(text: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "_", text.replace("'", "p")).strip("_")


class FunctionBuilder:
    def __init__(self, name: str, result: Type = VOID) -> None:
        self.name, self.result = name, result
        self.parameters: list[Var] = []
        self._blocks: list[list[low.Statement]] = [[]]
        self._names: list[set[str]] = [set()]
        self._numbers: dict[str, int] = {}

    @property
    def signature(self) -> low.Signature:
        return low.Signature(self.name, self.result, tuple(parameter.type for parameter in self.parameters))

    def finish(self, comment: str = "", exported: bool = False, inline: bool = True) -> low.Function:
        return low.Function(self.signature, tuple(self.parameters), tuple(self._blocks[0]), exported, comment, inline)

    def fresh(self, wish: str, kind: Type) -> Var:
        """A variable whose name is legal in C and hides no other."""
        stem = wish.replace(" ", "")
        name = stem = "v" + stem if _RESERVED.fullmatch(stem) or stem[0].isdigit() else stem
        while any(name in names for names in self._names) or _RESERVED.fullmatch(name):
            number = self._numbers[stem] = self._numbers.get(stem, 1) + 1
            name = f"{stem}{number}" if not _RESERVED.fullmatch(f"{stem}{number}") else f"v{number}"
        self._names[-1].add(name)
        return Var(kind, name)

    def parameter(self, wish: str, kind: Type = INDEX) -> Var:
        self.parameters.append(self.fresh(wish, kind))
        return self.parameters[-1]

    def emit(self, statement: low.Statement) -> None:
        self._blocks[-1].append(statement)

    def let(self, wish: str, value: Operand) -> Value:
        """A name for a value that does not change. Numbers need none."""
        known = low.value(value)
        if isinstance(known, low.Const):
            return known
        variable = self.fresh(wish, known.type)
        self.emit(low.Declare(variable, known, constant=True))
        return variable

    def variable(self, wish: str, value: Operand, kind: Type | None = None) -> Var:
        initial = low.converted(value, kind) if kind else low.value(value)
        variable = self.fresh(wish, initial.type)
        self.emit(low.Declare(variable, initial, constant=False))
        return variable

    def array(self, wish: str, element: Type, length: int) -> Var:
        pointer = self.fresh(wish, element.pointer())
        self.emit(low.DeclareArray(pointer, length))
        return pointer

    def assign(self, variable: Var, value: Operand) -> None:
        self.emit(low.Assign(variable, low.converted(value, variable.type)))

    def store(self, pointer: Value, offset: Operand, value: Operand) -> None:
        self.emit(low.Store(pointer, low.value(offset), low.converted(value, pointer.type.pointee)))

    def do(self, call: Value) -> None:
        self.emit(low.Evaluate(call))

    def comment(self, text: str) -> None:
        if text:
            self.emit(low.Comment(text))

    def leave(self, value: Operand | None = None) -> None:
        self.emit(low.Return(None if value is None else low.converted(value, self.result)))

    def leave_if(self, condition: Value, value: Operand | None = None) -> None:
        with self.when(condition):
            self.leave(value)

    @contextmanager
    def block(self) -> Iterator[list[low.Statement]]:
        """Collects statements, with a scope of their own, for the caller to place."""
        self._blocks.append([])
        self._names.append(set())
        yield self._blocks[-1]
        self._blocks.pop()
        self._names.pop()

    @contextmanager
    def loop(
        self, wish: str, stop: Operand, start: Operand = 0, step: Operand = 1, stays_scalar: bool = False
    ) -> Iterator[Value]:
        with self.block() as body:
            counter = self.fresh(wish, INDEX)
            yield counter
        starts, increments = ((counter, low.value(start)),), ((counter, low.value(step)),)
        self.emit(low.For(starts, counter < stop, increments, tuple(body), stays_scalar))

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.block() as body:
            yield
        self.emit(low.If(condition, tuple(body)))

    @contextmanager
    def otherwise(self) -> Iterator[None]:
        """Directly after `when`."""
        branch = self._blocks[-1].pop()
        assert isinstance(branch, low.If)
        with self.block() as body:
            yield
        self.emit(branch._replace(otherwise=tuple(body)))


class ModuleBuilder:
    def __init__(self) -> None:
        self.functions: dict[str, low.Function] = {}
        self._taken: set[str] = set()

    def reserve(self, wish: str) -> str:
        name, number = wish, 1
        while name in self._taken:
            number += 1
            name = f"{wish}_{number}"
        self._taken.add(name)
        return name

    def add(self, function: low.Function) -> low.Signature:
        self._taken.add(function.signature.name)
        self.functions[function.signature.name] = function
        return function.signature

    def known(self, name: str) -> low.Signature | None:
        return self.functions[name].signature if name in self.functions else None

    def finish(self, comment: str) -> low.Module:
        return low.Module(comment, tuple(self.functions.values()))
