"""An operation with its written algorithms, as a source."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import chain, compress

import numpy as np

from dlalang.blocked.checked import DERIVED, DERIVED_UNBLOCKED, Algorithm, Operation
from dlalang.blocked.compose import block_fallbacks, compose
from dlalang.blocked.family import WRAPPERS, Variant, called
from dlalang.blocked.sizes import evaluate_formula
from dlalang.dtypes import Array, DType, Floats
from dlalang.errors import DataTypeError, InputError, suggestion
from dlalang.expressions.formulas import is_explicit
from dlalang.models.cases import Case
from dlalang.models.effort import guess_seconds
from dlalang.native import cpu
from dlalang.native.blas import Blas
from dlalang.program.conditions import require
from dlalang.program.counting import counted
from dlalang.program.expand import Batch
from dlalang.program.ir import TILE, Mode, Program
from dlalang.sources.contents import Module
from dlalang.sources.modules import library_names, load_library
from dlalang.sources.operation_problem import OperationProblem, shape_of
from dlalang.sources.options import Options
from dlalang.sources.source import Candidate, Claim, Source, as_scalar
from dlalang.sources.sweep import Sweep
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import CompileError
from dlalang.syntax.nodes import rewritten, substituted
from dlalang.syntax.parser import parse_choice
from dlalang.syntax.printer import file_text, signature, text

DEFAULT_BLOCK, _OVER_UNBLOCKED = 128, 32
_LEAST_TILE = 192
_STARTS_DERIVED = re.compile(rf"((inline|tasks|serial)\(\s*)*{DERIVED}")
_HOPELESS = 1.7
_composed = lru_cache(maxsize=1024)(compose)


class OperationSource(Source):
    def __init__(self, load: Callable[[DType], Module], name: str, options: Options) -> None:
        self.load, self.name, self.options, self.module = load, name, options, load(options.dtype)
        operation = self.module.visible[name]
        assert isinstance(operation, Operation)
        self.operation, self.sizes = operation, operation.sizes
        self.shapes = {o.name: o.buffer.shape[: o.rank] for o in operation.operands}
        self.reads = [operand.name for operand in operation.operands if operand.intent != "out"]
        self.writes = [operand.name for operand in operation.operands if operand.intent != "in"]
        self.scalar_inputs = [name for name in self.reads if not self.shapes[name]]

    def in_type(self, dtype: DType) -> "OperationSource":
        return OperationSource(self.load, self.name, replace(self.options, dtype=dtype))

    def variants(self) -> list[Variant]:
        """Other numbers of cores can be simulated only for tasks."""
        chosen = self._chosen()
        if not self.options.cores:
            return chosen
        in_tasks = (variant.unless_in_a_mode(Mode.TASKS) for variant in chosen)
        return list({variant.name: variant for variant in in_tasks}.values())

    def _chosen(self) -> list[Variant]:
        module, operation = self.module, self.operation
        if self.options.kernels or set(self.options.families) - {DERIVED}:
            raise InputError(f"{self.name} is not a contraction: choose with --alg, or take --family {DERIVED}")
        if not self.options.algorithms:
            return self._derived() if self.is_derived else module.families[operation]
        if any(_STARTS_DERIVED.match(str(name)) for name in self.options.algorithms):
            self._derived()
        elif self.is_derived and operation.ensures:
            with suppress(CompileError):  # Its base or its reference may be all that is asked for.
                module.derived(operation)
        written = (algorithm.written.name.text for algorithm in module.algorithms[operation].values())
        known = [*module.algorithms[operation], *written, "base"]
        if operation.reference:
            known.append("reference")
        choices = []
        for name in self.options.algorithms:
            if not isinstance(name, str):
                raise DataTypeError(f"an algorithm is chosen by its name, not by {name!r}")
            if name not in (*known, *WRAPPERS) and name.isidentifier():
                raise InputError(f"{self.name} has no algorithm '{name}': {suggestion(name, known)}")
            choices.append((tree.Composition(tree.Name(name), ()),) if name in known else parse_choice("--alg", name))
        return module.variants(tuple(choices), operation)

    @property
    def is_bundled(self) -> bool:
        return self.name in library_names() and self.module is load_library(self.name, self.options.dtype)

    @property
    def is_derived(self) -> bool:
        return DERIVED in self.options.families or not self.module.families[self.operation]

    @property
    def is_ours(self) -> bool:
        """Whether its algorithms are the library's, or derived from invariants, and so hardly ever wrong."""
        return self.is_bundled or (self.is_derived and not self.has_formulas)

    @property
    def has_formulas(self) -> bool:
        """Whether its family is derived, and from formulas."""
        return self.is_derived and is_explicit(self.operation)

    def require_postcondition(self) -> None:
        if not self.operation.ensures:
            raise InputError(
                f"{self.name} has no {'derived ' * bool(self.module.families[self.operation])}algorithms: "
                f"write 'algorithm NAME for {self.name}:', or say in 'ensures' what the outputs must satisfy, "
                "where a value on entry is old(X)"
            )

    def _derived(self) -> list[Variant]:
        self.require_postcondition()
        return self.module.derived(self.operation)

    @property
    def is_split(self) -> bool:
        """Whether it has several evaluations of one statement, among which every size has a say."""
        solvers = [variant.solver for variant in self.variants()]
        return any(isinstance(solver, Algorithm) and solver.name != solver.written.name.text for solver in solvers)

    def listing(self, sweep: Sweep) -> list[dict[str, str]]:
        records = []
        for name, _, solver, *_ in self.variants():
            records.append({"algorithm": name})
            if isinstance(solver, Algorithm) and solver.is_generated:
                records[-1]["source"] = file_text([solver.source])
        return records

    def text(self, algorithms: Sequence[str]) -> str:
        """The file, with what the compiler has made of this operation's algorithms in their place."""
        if not any(algorithms):
            return ""
        known = self.module.algorithms[self.operation]
        written = {algorithm.written for algorithm in known.values()}
        replaced = {name: tree.Name(called(name, known)[0].name) for name in (node.name.text for node in written)}
        kept = [
            rewritten(node, lambda part: substituted(part, replaced) if _names_algorithms(part) else None)
            for node in self.module.declarations
            if node not in written
        ]
        is_shown = (
            a.written in self.module.declarations or (self.is_derived and not a.is_derived) for a in known.values()
        )
        generated = [algorithm.source for algorithm in compress(known.values(), is_shown)]
        return file_text([*kept, *generated])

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
        has_slow_base = any(procedure.name.startswith(DERIVED_UNBLOCKED) for procedure in program.procedures)
        for block in program.blocks:
            found = (known[name] for known in (given, defaults) for name in block_fallbacks(block) if name in known)
            columns[block] = next(found, np.full(sweep.length, _OVER_UNBLOCKED if has_slow_base else DEFAULT_BLOCK))
        if program.has_tasks and TILE not in given:  # A multiple of the outer block size, so that their cuts coincide.
            outer = np.maximum(columns[program.blocks[0]], 1) if program.blocks[1:] else np.ones(sweep.length, np.int64)
            columns[TILE] = -(-_LEAST_TILE // outer) * outer
        return Candidate(program.name, program, Sweep(columns, sweep.length).distinct(columns))

    def candidates(self, sweep: Sweep) -> list[Candidate]:
        programs = self.programs(sweep)
        sweep.check(self.name, self.sizes, self.block_names(programs))
        require(self.operation.requires, sweep.columns)
        for sizes in sweep.distinct(self.sizes).rows():
            shapes = [shape_of(operand, sizes) for operand in self.operation.operands]
            self.require_size(sum(rows * columns for rows, columns in shapes), sizes)
        return [self.candidate(program, sweep) for program in programs]

    def shortlist(self, sweep: Sweep) -> list[Candidate]:
        """Of the evaluations of one written algorithm, those that a rough estimate does not rule out."""
        candidates = self.candidates(sweep)
        if not self.is_split:
            return candidates
        groups: dict[object, list[Candidate]] = {}
        for candidate, variant in zip(candidates, self.variants(), strict=True):
            written = variant.solver.written.name.text if isinstance(variant.solver, Algorithm) else variant.name
            groups.setdefault((written, variant.inline, variant.mode, variant.parts), []).append(candidate)
        return [candidate for group in groups.values() for candidate in _hopeful(group)]

    def flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        """The operation's count, or else that of the cheapest candidate."""
        operation, names = self.operation, self.sizes
        counts: dict[tuple[int, ...], float] = {}
        for _, program, sweep, _ in candidates:
            problems = zip(*(sweep.columns[size].tolist() for size in names), strict=True) if names else [()]
            if operation.flops is None:
                flops = _over_calls(program, sweep, Batch.flops)
            else:
                formula = evaluate_formula(operation.flops, sweep.columns) * operation.dtype.flop_factor
                flops = np.broadcast_to(np.nan_to_num(formula, posinf=0).clip(0), sweep.length)
            for problem, count in zip(problems, flops.tolist(), strict=False):
                counts[problem] = min(count, counts.get(problem, count))
        return lambda sizes: counts[tuple(map(sizes.__getitem__, names))]

    def problem(self, sizes: Mapping[str, int], inputs: Mapping[str, Array], seed: int = 0) -> OperationProblem:
        scalars = {name: as_scalar(name, value, self.options.dtype) for name, value in self.options.scalars}
        return OperationProblem(self.operation, sizes, self.options.machine.blas, {**scalars, **inputs}, seed=seed)

    def claims(self, algorithm: str) -> Sequence[Claim]:
        (variant,) = self.choosing([algorithm]).variants()
        claims = _claims(variant, cpu.vector_isa().name, self.options.machine.blas, False)
        wider = {DType.S: DType.D, DType.C: DType.Z}.get(self.options.dtype)
        if wider and any("inv(" in claim.text for claim in claims):  # Its tolerance hides too much in single precision.
            return (*claims, *self.in_type(wider).claims(algorithm))
        return claims

    def signature(self) -> str:
        return signature(self.operation.source)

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


def _names_algorithms(node: tree.Node) -> bool:
    is_base = isinstance(node, tree.Clause) and node.keyword == "base" and isinstance(node.values[0], tree.Name)
    return is_base or isinstance(node, tree.Variants)


def _hopeful(candidates: list[Candidate]) -> list[Candidate]:
    if len(candidates) == 1:
        return candidates
    guesses = np.array([_over_calls(program, sweep, _guessed_seconds) for _, program, sweep, _ in candidates])
    is_hopeful = (guesses <= _HOPELESS * guesses.min(axis=0)).any(axis=1)
    return list(compress(candidates, is_hopeful))


def _guessed_seconds(batch: Batch, dtype: DType) -> Floats:
    return guess_seconds(Case.of(batch.call, dtype), batch.sizes)


def _over_calls(program: Program, sweep: Sweep, measure: Callable[[Batch, DType], Floats]) -> Floats:
    return counted(program, sweep.columns).total(measure, program.dtype)
