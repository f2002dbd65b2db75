"""An operation with its blocked algorithms, as a target."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dlalang.api import blocked_arrays, verifying
from dlalang.api.blocked_tuning import Tuner
from dlalang.api.ranking import Entry, ranked
from dlalang.api.results import Result
from dlalang.api.sweep import Sweep
from dlalang.api.target import Candidate, Options, Run, Target
from dlalang.blocked.checked import Operation
from dlalang.blocked.compose import block_fallbacks, compose
from dlalang.blocked.family import Variant, variants_of
from dlalang.blocked.refinements import refinements
from dlalang.blocked.sizes import evaluate_formula
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType, Floats, Ints
from dlalang.errors import DataTypeError, InputError, NumericalError, suggestion
from dlalang.kernels.expr import Expr
from dlalang.models.cases import Case
from dlalang.native import cpu
from dlalang.native.executable import compiled
from dlalang.notices import progress, warn_once
from dlalang.predict import estimators, from_models
from dlalang.predict.size_classes import typical_problem
from dlalang.program import ir
from dlalang.program.expand import expand
from dlalang.sources import Module
from dlalang.syntax import tree
from dlalang.syntax.parser import parse_choice
from dlalang.syntax.printer import signature

DEFAULT_BLOCK = 128
_REFINED = 2
"""So many of a family, for each problem, are tried in further compositions."""
_MARGIN = 1.05
_composed = lru_cache(maxsize=1024)(compose)


def _compose(variant: Variant) -> ir.Program:
    return _composed(variant, cpu.vector_isa().name)


class BlockedTarget(Target):
    def __init__(self, load: Callable[[DType], Module], name: str, options: Options, any_dtype: bool) -> None:
        super().__init__(options)
        self._load, self._name, self._any_dtype = load, name, any_dtype
        self._winners: dict[tuple[object, ...], Result] = {}

    @property
    def name(self) -> str:
        return self._name

    @property
    def sizes(self) -> tuple[str, ...]:
        return self._operation.sizes

    @property
    def _module(self) -> Module:
        return self._load(self._options.dtype)

    @property
    def _operation(self) -> Operation:
        operation = self._module.visible[self._name]
        assert isinstance(operation, Operation)
        return operation

    def __repr__(self) -> str:
        return f"<operation {self.name}>"

    @COMPILER.at_work()
    def compile(self, algorithm: str | None = None, /, **blocks: int) -> Callable[..., Any]:
        """A function that applies one algorithm, by default the first, in place to NumPy arrays."""
        variants = self._choosing([algorithm] if algorithm is not None else [])._variants()
        if algorithm is not None and len(variants) > 1:
            raise InputError(f"'{algorithm}' stands for {len(variants)} algorithms: compile one of them")
        one, given = self._choosing([variants[0].name]), Sweep.of(blocks)
        program = _compose(variants[0])
        given.check(self.name, (), one._block_names([program]))
        values = one._with_blocks(program, given).only("compile")

        def apply(*arrays: Array, **named: Array) -> Any:
            typed, operands = one._typed_for(arrays, named)
            return typed._apply(operands, values)

        return apply

    def __call__(self, *arrays: Array, **named: Array) -> Any:
        """Applies the algorithm that is predicted to be fastest for arrays of about this size, in place."""
        typed, operands = self._typed_for(arrays, named)
        sizes = typed._complete_sizes(operands)
        blocked_arrays.checked_matrices(typed._operation, operands, sizes)
        typical = typical_problem(sizes)
        key = (typed._options, *typical.items())
        if key not in self._winners:
            with COMPILER.at_work():
                self._winners[key] = typed._best(Sweep.of(typical))[0]
        return typed._choosing([self._winners[key].algorithm])._apply(operands, self._winners[key].sizes)

    @COMPILER.at_work()
    def _typed_for(
        self, arrays: tuple[Array, ...], named: Mapping[str, Array]
    ) -> tuple["BlockedTarget", dict[str, Array]]:
        operands = blocked_arrays.named_arrays(self._operation, arrays, named)
        numeric = [o.name for o in self._operation.operands if o.name in operands and not o.buffer.integer]
        if not self._any_dtype or not numeric:
            return self, operands
        try:
            return self._with(dtype=DType.of(operands[numeric[0]].dtype)), operands
        except DataTypeError as error:
            raise DataTypeError(f"{numeric[0]}: {error}") from None

    def _complete_sizes(self, operands: Mapping[str, Array]) -> dict[str, int]:
        sizes = self._sizes_from(operands)
        for size in (size for size in self.sizes if size not in sizes):
            raise DataTypeError(f"the size {size} cannot be told from the inputs: pass the outputs too")
        return sizes

    def _apply(self, operands: dict[str, Array], blocks: Mapping[str, int]) -> Any:
        with COMPILER.at_work():
            machine, variant = self._options.machine, self._variants()[0]
            values = {**blocks, **self._complete_sizes(operands)}
            executable = compiled(_compose(variant), machine.blas, self._options.backend)
            if failure := self._failure(variant, [verifying.order_of(self._operation, values)], self._options.backend):
                raise NumericalError(f"{failure}; {verifying.SWITCH}")
        with machine.blas.threads(machine.threads):
            return blocked_arrays.call_in_place(executable, self._operation, operands, values)

    def _failure(
        self, variant: Variant, orders: Sequence[verifying.Order], backend: str = "jit"
    ) -> verifying.Failure | None:
        if not self._options.verify:
            return None
        blas, operation = self._options.machine.blas, variant.operation
        if operation.ensures:
            failures = (verifying.first_failure(operation, _compose(variant), order, blas, backend) for order in orders)
        else:  # Its parts may have postconditions, and need not take every shape.
            failures = (self._failure(part, [(0,) * len(part.operation.sizes)]) for part in variant.parts)
        return next(filter(None, failures), None)

    def _verified(self, orders: Sequence[verifying.Order]) -> list[str]:
        """The algorithms that pass. A wrong one is left out, unless it was asked for or nothing else is left."""
        variants, failures = self._variants(), {}
        with progress("verifying", len(variants)) as advance:
            for variant in variants:
                if failure := self._failure(variant, orders):
                    failures[variant.name] = failure
                advance(1)
        if failures and (self._options.algorithms or len(failures) == len(variants)):
            raise NumericalError(f"{next(iter(failures.values()))}; {verifying.SWITCH}")
        for failure in failures.values():
            warn_once(f"{failure}; it is left out")
        return [variant.name for variant in variants if variant.name not in failures]

    def _shapes(self) -> dict[str, tuple[Expr, ...]]:
        return {operand.name: operand.buffer.shape[: 2 - operand.is_vector] for operand in self._operation.operands}

    def _reads(self) -> list[str]:
        return [operand.name for operand in self._operation.operands if operand.intent != "out"]

    def _writes(self) -> list[str]:
        return [operand.name for operand in self._operation.operands if operand.intent != "in"]

    def _heading(self) -> str:
        return f"{signature(self._operation.source)}\nMatrices are column-major, and pivots count from 1."

    def _variants(self) -> list[Variant]:
        module, operation = self._module, self._operation
        if self._options.families or self._options.kernels:
            raise InputError(f"{self.name} is not a contraction, so it has no families: choose with --alg")
        if not self._options.algorithms:
            if not module.families[operation]:
                raise InputError(f"{self.name} has no algorithms: write 'algorithm NAME for {self.name}:'")
            return module.families[operation]
        known = [*module.algorithms[operation], "base", *["reference"] * bool(operation.reference)]
        choices = []
        for name in self._options.algorithms:
            if not isinstance(name, str):
                raise DataTypeError(f"an algorithm is chosen by its name, not by {name!r}")
            if name not in known and name.isidentifier():
                raise InputError(f"{self.name} has no algorithm '{name}': {suggestion(name, known)}")
            choices.append((tree.Composition(tree.Name(name), ()),) if name in known else parse_choice("--alg", name))
        return variants_of(tuple(choices), operation, module.algorithms)

    def _listing(self, sweep: Sweep) -> list[dict[str, str]]:
        return [{"algorithm": variant.name} for variant in self._variants()]

    def _programs(self, sweep: Sweep) -> list[ir.Program]:
        return [_compose(variant) for variant in self._variants()]

    def _block_names(self, programs: Sequence[ir.Program]) -> list[str]:
        """`b` is always accepted, so that one command line serves blocked and unblocked algorithms."""
        names = (name for program in programs for block in program.blocks for name in block_fallbacks(block))
        return [name for name in dict.fromkeys([*names, "b"]) if name not in self.sizes]

    def _with_blocks(self, program: ir.Program, sweep: Sweep) -> Sweep:
        """The problem's sizes, as far as they are given, and a value for each of the program's block sizes."""
        given = {name: column for name, column in sweep.columns.items() if name not in self.sizes}
        defaults = {name: np.full(sweep.length, size) for name, size in self._operation.defaults}
        columns = {name: sweep.columns[name] for name in self.sizes if name in sweep.columns}
        for block in program.blocks:
            found = (known[name] for known in (given, defaults) for name in block_fallbacks(block) if name in known)
            columns[block] = next(found, np.full(sweep.length, DEFAULT_BLOCK))
        return Sweep(columns, sweep.length).distinct(columns)

    def _candidates(self, sweep: Sweep, check: bool = True) -> list[Candidate]:
        programs = self._programs(sweep)
        sweep.check(self.name, self.sizes, self._block_names(programs) if check else sweep.columns)
        for sizes in sweep.distinct(self.sizes).rows():
            shapes = [blocked_arrays.shape_of(operand, sizes) for operand in self._operation.operands]
            self._require_size(sum(rows * columns for rows, columns in shapes), sizes)
        return [Candidate(program.name, program, self._with_blocks(program, sweep)) for program in programs]

    def _flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        """The operation's count, or else that of the cheapest candidate."""
        operation = self._operation
        counts: dict[tuple[int, ...], float] = {}
        for _, program, sweep in candidates:
            problems = zip(*(sweep.columns[size].tolist() for size in self.sizes), strict=True) if self.sizes else [()]
            if operation.flops is None:
                flops = _flops_of_calls(program, sweep)
            else:
                formula = evaluate_formula(operation.flops, sweep.columns) * operation.dtype.flop_factor
                flops = np.broadcast_to(np.nan_to_num(formula, posinf=0).clip(0), sweep.length)
            for problem, count in zip(problems, flops.tolist(), strict=False):
                counts[problem] = min(count, counts.get(problem, count))
        names = self.sizes
        return lambda sizes: counts[tuple(map(sizes.__getitem__, names))]

    def _estimator(self) -> str:
        name = self._options.estimator or estimators.DEFAULT
        if name not in estimators.ESTIMATORS:
            raise InputError(f"'{name}' is not an estimator for {self.name}: {suggestion(name, estimators.ESTIMATORS)}")
        return name

    def _requests(self, candidates: Sequence[Candidate]) -> list[from_models.Request]:
        caches = self._options.cache_sizes
        return [from_models.Request(program, sweep.columns, caches) for _, program, sweep in candidates]

    def _demands(self, sweep: Sweep) -> dict[Case, Ints]:
        """The calls that predictions for this sweep would look up."""
        demands = from_models.demands(self._requests(self._candidates(sweep)), self._estimator())
        return {case: points for case, (points, _) in from_models.points_by_case(demands).items()}

    def _predictions(self, candidates: Sequence[Candidate]) -> list[from_models.Prediction]:
        return from_models.predict(self._requests(candidates), self._options.catalogue, self._estimator())

    def _ranked_predictions(self, candidates: Sequence[Candidate]) -> list[Result]:
        flops, entries = self._flops(candidates), []
        for (name, _, sweep), prediction in zip(candidates, self._predictions(candidates), strict=True):
            for sizes, seconds, uncertainty, doubt, scaled in zip(
                sweep.rows(), *(part.tolist() for part in prediction), strict=True
            ):
                entries.append(
                    Entry(name, sizes, seconds, flops(sizes), uncertainty, (("extrapolated", scaled),), doubt)
                )
        return ranked(entries, self.sizes, self._options.catalogue.profile(), self._options.dtype)

    def _predict(self, sweep: Sweep) -> list[Result]:
        return self._ranked_predictions(self._candidates(sweep))

    def _tune(self, sweep: Sweep, orders: Sequence[verifying.Order] = ()) -> list[Result]:
        """Without a choice of algorithms, the best of the family are also tried in further compositions.

        The winners are verified for the `orders` of sizes, by default for those of the problems.
        """
        candidates = self._candidates(sweep)
        problems = list(sweep.distinct(self.sizes).rows())
        orders = orders or sorted({verifying.order_of(self._operation, problem) for problem in problems})
        passed = self._verified(orders)
        candidates = [candidate for candidate in candidates if candidate.name in passed]
        if sweep.length > len(problems):  # Lists of block sizes are the candidates.
            return [result for result in self._ranked_predictions(candidates) if result.rank == 1]
        tuner = Tuner(problems, sweep.columns.keys() - set(self.sizes), self._predictions)
        if not self._options.algorithms:
            best = self._choosing(tuner.promising(candidates, _REFINED))._variants()
            names = [
                name for variant in best for name in (variant.name, *refinements(variant, self._module.algorithms))
            ]
            candidates = self._choosing(names)._candidates(sweep, check=False)
        winners = self._ranked_predictions(self._sound_winners(tuner, candidates, orders))
        return sorted(winners, key=lambda winner: problems.index({size: winner.sizes[size] for size in self.sizes}))

    def _sound_winners(
        self, tuner: Tuner, candidates: list[Candidate], orders: Sequence[verifying.Order]
    ) -> list[Candidate]:
        """Further compositions take long to compile, so they are verified only if they win."""
        while True:
            winners = tuner.winners(candidates)
            variants = self._choosing([winner.name for winner in winners])._variants()
            failures = {variant.name: failure for variant in variants if (failure := self._failure(variant, orders))}
            if not failures:
                return winners
            for failure in failures.values():
                warn_once(f"{failure}; it is left out")
            candidates = [candidate for candidate in candidates if candidate.name not in failures]

    def _best(self, sweep: Sweep, with_reference: bool = True, orders: Sequence[verifying.Order] = ()) -> list[Result]:
        """The tuned algorithm for each problem, unless it is hardly faster than the library's own routine."""
        winners = self._tune(sweep, orders)
        if not (with_reference and self._operation.reference) or self._options.algorithms:
            return winners
        library = self._choosing(["reference"])
        orders = orders or [verifying.order_of(self._operation, winner.sizes) for winner in winners]
        if failure := self._failure(library._variants()[0], orders):
            warn_once(f"{failure}; it is left out")
            return winners
        pairs = zip(winners, library._predict(sweep.distinct(self.sizes)), strict=True)
        return [ours if ours.seconds.median * _MARGIN < theirs.seconds.median else theirs for ours, theirs in pairs]

    def _run(self, sweep: Sweep, inputs: Mapping[str, Array] | None = None, keep: bool = False) -> list[Run]:
        from dlalang.api.blocked_runs import run_candidates

        candidates = self._candidates(sweep)
        flops = self._flops(candidates)
        return run_candidates(self._operation, candidates, self._options, flops, inputs or {}, keep)


def _flops_of_calls(program: ir.Program, sweep: Sweep) -> Floats:
    total = np.zeros(sweep.length)
    for batch in expand(program, sweep.columns).batches:
        flops = batch.call.kernel.count_flops(batch.call.flags, batch.named_sizes(), program.dtype)
        total += np.bincount(batch.problem, np.broadcast_to(flops, batch.problem.shape), sweep.length)
    return total
