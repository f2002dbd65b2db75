"""Compiles what `dlac tune` has found for dlalang.linalg, which then finds it through `tuned`."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress

from dlalang.arrays import tuned
from dlalang.arrays.shipping import TYPES, checked, linked, outside
from dlalang.blocked.checked import Operation
from dlalang.blocked.compose import block_fallbacks, compose
from dlalang.blocked.family import Variant, variants_of
from dlalang.blocked.twins import Twins
from dlalang.codegen.entries import PACKED_ENTRY, packed_module
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.llvm_printer import Linkage, llvm_source
from dlalang.engine.results import Result
from dlalang.errors import Error
from dlalang.native import blas, code_cache, cpu
from dlalang.program.ir import Mode
from dlalang.sources.contents import Module
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.syntax.parser import parse_choice


def keep(source: Source, sweep: Sweep, winners: Sequence[Result]) -> None:
    """For dlalang.linalg, if they come from a free choice among a library operation's algorithms."""
    options = source.options
    fixed_blocks = sweep.columns.keys() - set(source.sizes)
    is_free = not (options.algorithms or options.families or options.elsewhere or options.cores or fixed_blocks)
    if not (is_free and isinstance(source, OperationSource) and source.is_bundled and options.dtype in TYPES):
        return
    if options.machine.blas is not blas.load("embedded") or not options.verify:
        return
    module = checked(options.dtype)
    with suppress(Error):  # Without a linker, the shipped code stays.
        for winner in winners:
            for user in (module.families[module.operations[name]][0] for name in module.subjects):
                part, *others = user.parts
                if chosen := _as_variant(winner.algorithm, source.operation, part.operation, module):
                    variant = user._replace(
                        parts=(chosen._replace(mode=Mode.PLAIN), *others), inline=chosen.inline, mode=chosen.mode
                    )
                    tuned.add(options.dtype, user.operation.name, options.machine.threads, _stored(variant, winner))


def _as_variant(algorithm: str, solved: Operation, wanted: Operation, module: Module) -> Variant | None:
    """An operation and its twin take each other's algorithms."""
    choice = parse_choice("tune", algorithm)
    if wanted.transposes and wanted.transposes.name == solved.name:
        (choice,) = Twins(wanted.source.name, wanted.transposes, {}).choices((choice,))
    elif wanted.name != solved.name:
        return None
    return variants_of((choice,), wanted, module.algorithms)[0]


def _stored(variant: Variant, winner: Result) -> tuned.Entry:
    isa = cpu.shipped_isa(cpu.vector_isa())
    program = compose(variant, isa.name)
    module = packed_module(program, Hooks())
    text = llvm_source(module, Linkage(through_pointers=True))
    name = hashlib.sha256(text.encode()).hexdigest()
    code_cache.cached(".so", name, lambda: linked(text, isa))
    given = {"b": max(winner.sizes.values())} | winner.sizes
    blocks = {block: next(given[n] for n in block_fallbacks(block) if n in given) for block in program.blocks}
    names = list(parameters(program, program.entry))
    return tuned.Entry(tuned.shape_of(winner.sizes), name, PACKED_ENTRY, names, blocks, outside(module))
