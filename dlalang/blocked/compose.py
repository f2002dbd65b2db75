"""A variant to a program: each slot is filled with a procedure, and each layer gets its own block sizes."""

from dataclasses import replace

from dlalang import limits
from dlalang.blocked.checked import RECURSION, Algorithm
from dlalang.blocked.family import Variant
from dlalang.blocked.inlining import inlined
from dlalang.errors import InputError
from dlalang.kernels.expr import symbol
from dlalang.kernels.spec import Part
from dlalang.program import ir
from dlalang.program.views import View


def compose(variant: Variant, isa: str) -> ir.Program:
    composer = _Composer()
    composer.add(variant, 1, frozenset())
    procedures = tuple(composer.procedures.values())
    for clash in sorted({size for procedure in procedures for size in procedure.sizes} & composer.blocks.keys()):
        raise InputError(f"in {variant.name}, '{clash}' names both a size and a block size: rename one of them")
    return ir.Program(variant.name, variant.operation.dtype, procedures, tuple(composer.blocks), isa=isa)


def block_fallbacks(name: str) -> list[str]:
    """The names that set a block size, most specific first: `bm_2`, `b_2`, `bm`, `b`."""
    stem, _, layer = name.rpartition("_")
    return [name, f"b_{layer}", stem, "b"] if stem and layer.isdigit() else [name, "b"]


class _Composer:
    def __init__(self) -> None:
        self.names: dict[tuple[Variant, int, frozenset[str]], str] = {}
        self.procedures: dict[str, ir.Procedure] = {}
        self.blocks: dict[str, None] = {}

    def add(self, variant: Variant, layer: int, plain: frozenset[str]) -> str:
        """`plain` are the quasi-triangular operands that this caller knows to be triangular."""
        solver = variant.solver
        blocks = solver.blocks if isinstance(solver, Algorithm) else ()
        key = (variant._replace(name=""), layer if isinstance(solver, Algorithm) else 0, plain)
        if key in self.names:
            return self.names[key]
        if len(self.names) >= limits.PROCEDURES:
            raise InputError(f"this composition has more than the limit of {limits.PROCEDURES} parts")
        procedure = solver.procedure if isinstance(solver, Algorithm) else solver
        name = procedure.name
        while name in self.procedures:
            name += f"_{layer}"
        self.names[key], self.procedures[name] = name, procedure
        renamed = {block: f"{block}_{layer}" if layer > 1 else block for block in blocks}
        self.blocks |= dict.fromkeys(renamed.values())
        if layer > 1 and blocks:
            procedure = ir.substitute(procedure, {old: symbol(new) for old, new in renamed.items()})

        def link(statement: ir.Statement) -> ir.Statement:
            statement = _without_schur_blocks(statement, plain) if plain else statement
            if not isinstance(statement, ir.Invoke):
                return inlined(statement) if variant.inline and isinstance(statement, ir.Call) else statement
            recursive = statement.procedure == RECURSION
            part = variant if recursive else variant.parts[int(statement.procedure)]
            part = part._replace(inline=part.inline or variant.inline)
            pairs = zip(part.operation.operands, statement.operands, strict=True)
            known = frozenset(o.name for o, view in pairs if o.structure.stored is not view.part)
            return replace(statement, procedure=self.add(part, layer + (bool(blocks) and not recursive), known))

        self.procedures[name] = replace(procedure, name=name, body=ir.rewrite(procedure.body, link))
        return name


def _without_schur_blocks(statement: ir.Statement, plain: frozenset[str]) -> ir.Statement:
    def triangular(view: View) -> View:
        return replace(view, part=Part.UPPER) if view.buffer.name in plain and view.part is Part.HESSENBERG else view

    if isinstance(statement, ir.Loop):
        cursors = (
            replace(c, uncut=tuple(u for u in c.uncut if u.matrix.buffer.name not in plain)) for c in statement.cursors
        )
        return replace(statement, cursors=tuple(cursors))
    if isinstance(statement, ir.If):
        return statement
    return replace(statement, operands=tuple(map(triangular, statement.operands)))
