"""Chooses and compiles the algorithm for one contraction of arrays. Choices are kept on disk."""

import json
from dataclasses import replace
from typing import NamedTuple

from dlalang.codegen.lower import Hooks
from dlalang.contractions import generator
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.tile_costs import Hardware
from dlalang.native import code_cache, cpu
from dlalang.native.executable import Executable
from dlalang.native.setup import Machine
from dlalang.program.scalars import Parameter
from dlalang.program.views import dense_strides
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text


class Considered(NamedTuple):
    name: str
    modelled: float
    measured: float | None
    """Seconds by micro-benchmarks."""


class Choice(NamedTuple):
    source: tree.Algorithm
    considered: tuple[Considered, ...]
    """The winner first."""

    @property
    def is_tuned(self) -> bool:
        return self.considered[0].measured is not None


def choose(contraction: Contraction, machine: Machine, tune: bool, only_tiled: bool) -> Choice:
    """By the cost model alone, or with micro-benchmarks of the few that it leaves."""
    hardware = Hardware(cpu.vector_isa(), cpu.host().caches, machine.threads)
    output = contraction.output.buffer
    # The other families may have to clear the output, which they can only if it has no gaps.
    only_tiled |= output.strides != dense_strides(output.shape)
    families = ("tiled",) if only_tiled else generator.SIZED_FAMILIES
    key = repr((contraction, hardware, machine.blas.key, families, generator.memory_limit()))
    if stored := code_cache.find(".plan", key):
        return _loaded(stored)
    few = generator.shortlist(
        generator.drafts(contraction, hardware, families, generator.THOROUGH if tune else generator.QUICK)
    )
    checked = ((draft, check_nest(draft.source, contraction).program) for draft in few)
    usable = ((draft, program) for draft, program in checked if generator.fits_blas(program))
    if not tune:
        best, _ = next(usable)
        return Choice(best.source, (Considered(best.source.name.text, best.seconds, None),))
    from dlalang.predict.nests.from_benchmarks import predict

    drafts, programs = zip(*usable, strict=True)
    times = [float(p.seconds[1]) for p in predict(programs, machine, hardware.caches)]
    ranked = sorted(zip(times, drafts, strict=True), key=lambda pair: pair[0])
    choice = Choice(ranked[0][1].source, tuple(Considered(d.source.name.text, d.seconds, time) for time, d in ranked))
    code_cache.store(".plan", key, json.dumps([file_text([choice.source]), choice.considered]).encode())
    return choice


def _loaded(stored: bytes) -> Choice:
    from dlalang.syntax.parser import parse

    text, considered = json.loads(stored)
    (source,) = parse("<plan>", text)
    assert isinstance(source, tree.Algorithm)
    return Choice(source, tuple(Considered(*entry) for entry in considered))


def compile_choice(choice: Choice, contraction: Contraction, machine: Machine, scaled: bool) -> Executable:
    """If `scaled`, alpha and beta are arguments."""
    wanted = replace(contraction, alpha=Parameter("alpha"), beta=Parameter("beta")) if scaled else contraction
    return Executable(check_nest(choice.source, wanted).program, machine.blas, "jit", Hooks())
