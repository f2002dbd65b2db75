"""What a piece of low-level code uses, for the declarations that must precede it."""

from collections.abc import Iterable, Iterator

from dlalang.codegen import low


def statements(body: Iterable[low.Statement]) -> Iterator[low.Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, low.For):
            yield from statements(statement.body)
        elif isinstance(statement, low.If):
            yield from statements(statement.then + statement.otherwise)


def values(body: Iterable[low.Statement]) -> Iterator[low.Value]:
    """All expressions that are read, with their parts."""
    waiting: list[low.Value] = []
    for statement in statements(body):
        if isinstance(statement, low.For):
            waiting += [value for _, value in statement.starts + statement.increments]
        read = statement[1:] if isinstance(statement, low.Declare | low.Assign) else statement
        waiting += [part for part in read if isinstance(part, low.Value)]
        while waiting:
            value = waiting.pop()
            yield value
            if isinstance(value, low.Op | low.Apply):
                waiting += value.operands


def externals(module: low.Module) -> list[low.Signature]:
    called = (value for function in module.functions for value in values(function.body))
    found = {value.function for value in called if isinstance(value, low.Apply) and value.function.origin}
    return sorted(found, key=lambda signature: (signature.origin, signature.name))
