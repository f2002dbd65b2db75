"""An operation with its written algorithms, as a source."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from dlalang.blocked.checked import Operation
from dlalang.blocked.compose import block_fallbacks, compose
from dlalang.blocked.family import Variant, variants_of
from dlalang.blocked.sizes import evaluate_formula
from dlalang.dtypes import Array, DType, Floats
from dlalang.errors import DataTypeError, InputError, suggestion
from dlalang.native import cpu
from dlalang.native.blas import Blas
from dlalang.program.expand import expand
from dlalang.program.ir import Program
from dlalang.sources.modules import Module
from dlalang.sources.operation_problem import OperationProblem, shape_of
from dlalang.sources.options import Options
from dlalang.sources.source import Candidate, Claim, Source
from dlalang.sources.sweep import Sweep
from dlalang.syntax import tree
from dlalang.syntax.parser import parse_choice
from dlalang.syntax.printer import signature, text

DEFAULT_BLOCK = 128
_composed = lru_cache(maxsize=1024)(compose)


class OperationSource(Source):
    def __init__(self, load: Callable[[DType], Module], name: str, options: Options) -> None:
        self.load, self.name, self.options, self.module = load, name, options, load(options.dtype)
        operation = self.module.visible[name]
        assert isinstance(operation, Operation)
        self.operation, self.sizes = operation, operation.sizes
        self.shapes = {o.name: o.buffer.shape[:1] if o.is_vector else o.buffer.shape for o in operation.operands}
        self.reads = [operand.name for operand in operation.operands if operand.intent != "out"]
        self.writes = [operand.name for operand in operation.operands if operand.intent != "in"]

    def in_type(self, dtype: DType) -> "OperationSource":
        return OperationSource(self.load, self.name, replace(self.options, dtype=dtype))

    def variants(self) -> list[Variant]:
        module, operation = self.module, self.operation
        if self.options.families or self.options.kernels:
            raise InputError(f"{self.name} is not a contraction, so it has no families: choose with --alg")
        if not self.options.algorithms:
            if not module.families[operation]:
                raise InputError(f"{self.name} has no algorithms: write 'algorithm NAME for {self.name}:'")
            return module.families[operation]
        known = [*module.algorithms[operation], "base"]
        if operation.reference:
            known.append("reference")
        choices = []
        for name in self.options.algorithms:
            if not isinstance(name, str):
                raise DataTypeError(f"an algorithm is chosen by its name, not by {name!r}")
            if name not in known and name.isidentifier():
                raise InputError(f"{self.name} has no algorithm '{name}': {suggestion(name, known)}")
            choices.append((tree.Composition(tree.Name(name), ()),) if name in known else parse_choice("--alg", name))
        return variants_of(tuple(choices), operation, module.algorithms)

    def listing(self, sweep: Sweep) -> list[dict[str, str]]:
        return [{"algorithm": variant.name} for variant in self.variants()]

    def programs(self, sweep: Sweep) -> list[Program]:
        return [_composed(variant, cpu.vector_isa().name) for variant in self.variants()]

    def block_names(self, programs: Sequence[Program]) -> list[str]:
        """`b` is always accepted, so that one command line serves blocked and unblocked algorithms."""
        names = (name for program in programs for block in program.blocks for name in block_fallbacks(block))
        return [name for name in dict.fromkeys([*names, "b"]) if name not in self.sizes]

    def candidate(self, program: Program, sweep: Sweep) -> Candidate:
        """With the problem's sizes, as far as they are given, and a value for each of the program's block sizes."""
        given = {name: column for name, column in sweep.columns.items() if name not in self.sizes}
        defaults = {name: np.full(sweep.length, size) for name, size in self.operation.defaults}
        columns = {name: sweep.columns[name] for name in self.sizes if name in sweep.columns}
        for block in program.blocks:
            found = (known[name] for known in (given, defaults) for name in block_fallbacks(block) if name in known)
            columns[block] = next(found, np.full(sweep.length, DEFAULT_BLOCK))
        return Candidate(program.name, program, Sweep(columns, sweep.length).distinct(columns))

    def candidates(self, sweep: Sweep) -> list[Candidate]:
        programs = self.programs(sweep)
        sweep.check(self.name, self.sizes, self.block_names(programs))
        for sizes in sweep.distinct(self.sizes).rows():
            shapes = [shape_of(operand, sizes) for operand in self.operation.operands]
            self.require_size(sum(rows * columns for rows, columns in shapes), sizes)
        return [self.candidate(program, sweep) for program in programs]

    def flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        """The operation's count, or else that of the cheapest candidate."""
        operation, names = self.operation, self.sizes
        counts: dict[tuple[int, ...], float] = {}
        for _, program, sweep in candidates:
            problems = zip(*(sweep.columns[size].tolist() for size in names), strict=True) if names else [()]
            if operation.flops is None:
                flops = _flops_of_calls(program, sweep)
            else:
                formula = evaluate_formula(operation.flops, sweep.columns) * operation.dtype.flop_factor
                flops = np.broadcast_to(np.nan_to_num(formula, posinf=0).clip(0), sweep.length)
            for problem, count in zip(problems, flops.tolist(), strict=False):
                counts[problem] = min(count, counts.get(problem, count))
        return lambda sizes: counts[tuple(map(sizes.__getitem__, names))]

    def problem(self, sizes: Mapping[str, int], inputs: Mapping[str, Array]) -> OperationProblem:
        return OperationProblem(self.operation, sizes, self.options.machine.blas, inputs)

    def claims(self, algorithm: str) -> Sequence[Claim]:
        (variant,) = self.choosing([algorithm]).variants()
        claims = _claims(variant, cpu.vector_isa().name, self.options.machine.blas, False)
        wider = {DType.S: DType.D, DType.C: DType.Z}.get(self.options.dtype)
        if wider and any("inv(" in claim.text for claim in claims):  # Its tolerance hides too much in single precision.
            return (*claims, *self.in_type(wider).claims(algorithm))
        return claims

    def heading(self) -> str:
        return f"{signature(self.operation.source)}\nMatrices are column-major, and pivots count from 1."


@lru_cache(maxsize=1024)
def _claims(variant: Variant, isa: str, blas: Blas, is_part: bool) -> tuple[Claim, ...]:
    """The operation's postcondition, or else those of the parts."""
    operation = variant.operation
    if not operation.ensures:
        return tuple(chain.from_iterable(_claims(part, isa, blas, True) for part in variant.parts))
    lines = [signature(operation.source), *(" == ".join(map(text, clause.values)) for clause in operation.ensures)]
    program = _composed(variant, isa)
    return (
        Claim(
            "\n".join(lines),
            program,
            lambda sizes, spread: OperationProblem(operation, sizes, blas, {}, spread),
            is_part,
        ),
    )


def _flops_of_calls(program: Program, sweep: Sweep) -> Floats:
    total = np.zeros(sweep.length)
    for batch in expand(program, sweep.columns).batches:
        flops = batch.call.kernel.count_flops(batch.call.flags, batch.named_sizes(), program.dtype)
        total += np.bincount(batch.problem, np.broadcast_to(flops, batch.problem.shape), sweep.length)
    return total
