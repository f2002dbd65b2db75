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


def without_unused(body: tuple[low.Statement, ...]) -> tuple[tuple[low.Statement, ...], set[str]]:
    """Drops the declarations that C would warn about. Also gives the outside names that are still used."""
    kept: list[low.Statement] = []
    used: set[str] = set()
    for statement in reversed(body):
        own = statement
        if isinstance(statement, low.Declare | low.DeclareArray):
            if statement[0].name not in used:
                continue
            used.remove(statement[0].name)
        elif isinstance(statement, low.For):
            inner, inside = without_unused(statement.body)
            heading = {v.name for v in values([statement._replace(body=())]) if isinstance(v, low.Var)}
            used |= (inside | heading) - {variable.name for variable, _ in statement.starts}
            statement, own = statement._replace(body=inner), low.Comment("")
        elif isinstance(statement, low.If):
            (then, first), (otherwise, second) = (without_unused(statement.then), without_unused(statement.otherwise))
            used |= first | second
            statement, own = low.If(statement.condition, then, otherwise), low.Evaluate(statement.condition)
        elif isinstance(statement, low.Assign):
            used.add(statement.variable.name)
        declared = {own[0].name} if isinstance(own, low.DeclareArray) else set()
        used |= {value.name for value in values([own]) if isinstance(value, low.Var)} - declared
        kept.append(statement)
    return tuple(reversed(kept)), used
