"""A variant to a program: each slot is filled with a procedure, and each layer gets its own block sizes."""

from dataclasses import replace

from dlalang import limits
from dlalang.blocked.checked import RECURSION, Algorithm
from dlalang.blocked.family import Variant
from dlalang.blocked.inlining import inlined
from dlalang.errors import InputError
from dlalang.kernels.expr import ONE, Expr, maximum, symbol
from dlalang.kernels.spec import Part
from dlalang.program import ir
from dlalang.program.cutting import cut, joined
from dlalang.program.views import View


def compose(variant: Variant, isa: str) -> ir.Program:
    composer = _Composer()
    composer.add(variant, 1, frozenset())
    procedures = tuple(composer.procedures.values())
    if any(procedure.mode is ir.Mode.TASKS for procedure in procedures):
        composer.blocks[ir.TILE] = None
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
            if isinstance(statement, ir.Call):
                return _as_run(statement, variant)
            if not isinstance(statement, ir.Invoke):
                return statement
            recursive = statement.procedure == RECURSION
            part = variant if recursive else variant.parts[int(statement.procedure)]
            pairs = zip(part.operation.operands, statement.operands, strict=True)
            known = frozenset(o.name for o, view in pairs if o.structure.stored is not view.part)
            part, inner = part._replace(inline=part.inline or variant.inline), layer + (bool(blocks) and not recursive)

            def invoke(mode: ir.Mode) -> ir.Invoke:
                return replace(statement, procedure=self.add(part._replace(mode=mode), inner, known))

            if variant.mode is ir.Mode.PLAIN:
                return invoke(part.mode)
            extent = _extent(part, statement)
            if ir.Mode.SERIAL in (variant.mode, part.mode) or extent is None:
                return invoke(ir.Mode.SERIAL)
            return ir.If(extent - symbol(ir.TILE), (invoke(ir.Mode.TASKS),), (invoke(ir.Mode.SERIAL),))

        body = procedure.body
        if variant.mode is ir.Mode.TASKS:
            body = ir.rewrite(body, lambda statement: joined(statement, variant.operation.dtype))
        self.procedures[name] = replace(procedure, name=name, body=ir.rewrite(body, link), mode=variant.mode)
        return name


def _as_run(call: ir.Call, variant: Variant) -> ir.Statement:
    def finished(statement: ir.Statement) -> ir.Statement:
        return inlined(statement) if variant.inline and isinstance(statement, ir.Call) else statement

    if variant.mode is not ir.Mode.TASKS:
        return finished(call)
    return ir.If(ONE, ir.rewrite(cut(call, variant.operation.dtype), finished))


def _extent(part: Variant, invoke: ir.Invoke) -> Expr | None:
    """How far a sub-problem reaches along what its algorithm cuts into blocks. None if it is unblocked."""
    procedure = part.solver.procedure if isinstance(part.solver, Algorithm) else part.solver
    cursors = [cursor for s in ir.walk(procedure.body) if isinstance(s, ir.Loop) for cursor in s.cursors]
    if cursors and all(cursor.block == ONE for cursor in cursors):
        return None
    cut_sizes = [c.limit for c in cursors if c.block != ONE and c.limit.symbols() <= set(procedure.sizes)]
    extent = maximum(*(cut_sizes or map(symbol, procedure.sizes))) if procedure.sizes else ONE
    return extent.substitute(dict(zip(procedure.sizes, invoke.sizes, strict=True)))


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
