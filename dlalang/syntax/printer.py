"""Syntax tree to text that parses back to the same tree."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import assert_never

from dlalang.syntax import tree

_SUM, _PRODUCT, _SIGN, _POWER, _PRIME = range(5)
_LEVEL = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "%": _PRODUCT, "^": _POWER}


def file_text(declarations: Iterable[tree.Declaration]) -> str:
    """A note comes as a comment above its declaration. Lines of variants stay together."""
    lines: list[str] = []
    for before, node in pairwise([None, *declarations]):
        assert node
        if before and not (isinstance(before, tree.Variants) and isinstance(node, tree.Variants)):
            lines.append("")
        lines += [f"# {line}".rstrip() for line in node.note.splitlines()]
        lines += _declaration(node)
    return "".join(f"{line}\n" for line in lines)


def text(node: tree.Expression, context: int = _SUM) -> str:
    level = _PRIME
    match node:
        case tree.Name():
            result = f'"{node.text}"' if node.quoted else node.text
        case tree.Number():
            result = node.text
        case tree.Unary("'", operand):
            result = text(operand, _PRIME) + "'"
        case tree.Unary(_, operand):
            level, result = _SIGN, "-" + text(operand, _SIGN)
        case tree.Binary("^", left, right):
            level, result = _POWER, f"{text(left, _PRIME)}^{text(right, _SIGN)}"
        case tree.Binary(operator, left, right):
            level = _LEVEL[operator]
            result = f"{text(left, level)} {operator} {text(right, level + 1)}"
        case tree.Apply(function, arguments):
            result = f"{function.text}({_listed(arguments)})"
        case tree.Stack(rows):
            result = "[" + "; ".join(map(_listed, rows)) + "]"
        case tree.Subscript(tensor, indices):
            result = f"{tensor.text}[{','.join(index.text for index in indices)}]"
        case tree.Slice(whole, indices):
            sliced = f"({text(whole)})" if isinstance(whole, tree.Unary | tree.Binary | tree.Number) else text(whole)
            result = f"{sliced}[{', '.join(map(_index, indices))}]"
        case tree.Several(values):
            result = _listed(values)
        case _:
            assert_never(node)
    return f"({result})" if level < context else result


def headline(node: tree.Statement) -> str:
    """A statement without its body."""
    match node:
        case tree.Traverse(movers, strides, crossover):
            moving = ", ".join(f"{operand.text} along {direction.text}" for operand, direction in movers)
            own = ", ".join(f"{size.text}: {block.text}" for size, block in strides if size)
            until = f" until {crossover.text}" if crossover else ""
            return f"traverse {moving} by {f'({own})' if own else strides[0].block.text}{until}"
        case tree.Partition(operands):
            return f"partition {_listed(operands)} by half"
        case tree.For(index):
            return f"for {index.text}"
        case tree.Guard(condition):
            return f"if {text(condition)}"
        case tree.Local(name, layout):
            return f"local {name.text}: {_layout(layout)}"
        case tree.Update(targets, operator, value, schedule):
            line = f"{_listed(targets)} {operator} {text(value)}"
            if schedule:
                options = ", ".join(f"{name.text}={text(option)}" for name, option in schedule.options)
                line += f" with {schedule.kind.text}({options})"
            return line
        case tree.Apply():
            return text(node)
        case _:
            assert_never(node)


def signature(node: tree.Operation) -> str:
    operands = (f"{intent} {name.text}: {_layout(layout)}" for intent, name, layout in node.operands)
    return f"{node.name.text}({', '.join(operands)})"


def _listed(nodes: Iterable[tree.Expression]) -> str:
    return ", ".join(map(text, nodes))


def _index(index: tree.Expression | tree.Range) -> str:
    if isinstance(index, tree.Range):
        return ":".join(text(bound) if bound else "" for bound in index)
    return text(index)


def _layout(layout: tree.Layout) -> str:
    words = [word.text for word in layout.structure]
    if layout.shape:
        words.append(f"[{_listed(layout.shape)}]")
    return " ".join(words)


def _clause(clause: tree.Clause | tree.Local) -> str:
    if isinstance(clause, tree.Local):
        return headline(clause)
    signs = clause.comparisons or ("=" if clause.keyword == "default" else "==",)
    first, *others = map(text, clause.values)
    return " ".join([clause.keyword, first, *(f"{sign} {other}" for sign, other in zip(signs, others, strict=False))])


def _choices(choices: Iterable[tree.Choice]) -> str:
    def composed(composition: tree.Composition) -> str:
        arguments = f"({_choices(composition.arguments)})" if composition.arguments else ""
        return text(composition.algorithm) + arguments

    return ", ".join(" | ".join(map(composed, choice)) for choice in choices)


def _block(statements: Iterable[tree.Statement], indent: str) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, tree.Compound):
            yield f"{indent}{headline(statement)}:"
            yield from _block(statement.body, indent + "    ")
        elif statement.note:
            yield f"{indent}{headline(statement)}  # {statement.note}"
        else:
            yield indent + headline(statement)


def _declaration(node: tree.Declaration) -> Iterator[str]:
    match node:
        case tree.Use(names):
            yield f"use {_listed(names)}"
        case tree.Operation():
            yield f"operation {signature(node)}" + (":" if node.clauses else "")
            yield from (f"    {_clause(clause)}" for clause in node.clauses)
        case tree.Transposed(name, original):
            yield f"operation {name.text} = {original.text}'"
        case tree.Contraction(name, output, operator, value):
            yield f"contraction {name.text}: {text(output)} {operator} {text(value)}"
        case tree.Algorithm(name, operation, body):
            yield f"algorithm {text(name)} for {operation.text}:"
            yield from _block(body, "    ")
        case tree.Variants(operation, choices):
            yield f"variants {operation.text}: {_choices(choices)}"
        case _:
            assert_never(node)
