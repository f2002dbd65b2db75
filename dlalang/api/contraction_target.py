"""A contraction with its generated and written algorithms, as a target."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from dlalang import limits
from dlalang.api.ranking import Entry, by_problem, ranked
from dlalang.api.results import Result
from dlalang.api.sweep import Sweep
from dlalang.api.target import Candidate, Options, Run, Target
from dlalang.compiler import COMPILER
from dlalang.contractions import generator, loops
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest import Nest
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.tile_costs import Hardware
from dlalang.contractions.writing import Draft
from dlalang.dtypes import Array
from dlalang.errors import DataTypeError, InputError, suggestion
from dlalang.kernels.expr import Expr
from dlalang.native import cpu, rates
from dlalang.native.executable import Executable, compiled
from dlalang.native.threads import thread_count
from dlalang.notices import warn_once
from dlalang.predict.nests import from_benchmarks
from dlalang.predict.nests.sites import with_sizes
from dlalang.program.ir import Program
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text

FAMILIES = ("file", "loops", *generator.SIZED_FAMILIES)
_NOMINAL_SIZE = 64
"""For listings that are given no sizes."""


class ContractionTarget(Target):
    def __init__(self, contraction: Contraction, written: Mapping[str, Nest], layout: str, options: Options) -> None:
        super().__init__(options)
        self._contraction, self._written, self._layout = contraction, written, layout
        self._winners: dict[tuple[object, ...], Program] = {}
        self._checked: dict[tree.Algorithm, Nest] = {}

    @property
    def name(self) -> str:
        return self._contraction.name

    @property
    def sizes(self) -> tuple[str, ...]:
        return tuple(sorted(self._contraction.sizes))

    def __repr__(self) -> str:
        return f"<{file_text([self._contraction.declaration()]).strip()}>"

    def compile(self, algorithm: str | None = None, /) -> Self:
        """A function of the two inputs, and optionally `out`, that uses one algorithm or else the predicted best."""
        return self._choosing([algorithm] if algorithm else [])

    def __call__(self, left: Array, right: Array, out: Array | None = None) -> Array:
        """Arrays that are not laid out as declared are copied. For repeated work, `dlalang.plan` avoids that."""
        contraction = self._contraction
        dtype, output = contraction.dtype.numpy, contraction.output.name
        given = {
            t.name: array for t, array in zip(contraction.tensors, (left, right, out), strict=True) if array is not None
        }
        for name, array in given.items():
            if not isinstance(array, np.ndarray) or array.dtype.type is not dtype.type:
                raise DataTypeError(f"{name} must be a NumPy array of {dtype}; load() takes another dtype")
        if out is not None and not out.flags.writeable:
            raise InputError(f"{output} is read-only")
        known = self._sizes_from(given)
        sizes = {size: known[size] for size in self.sizes}
        arrays = {name: np.require(self._column_major(array), dtype, ["F", "A"]) for name, array in given.items()}
        shape = tuple(sizes[index] for index in contraction.output.indices)
        arrays[output] = np.zeros(shape, dtype, "F") if out is None else arrays[output].copy("F")
        winner = self._winner(sizes)
        with winner.blas.threads(self._options.machine.threads):
            winner.run(sizes, arrays)
        if out is None:
            return self._column_major(arrays[output])
        out[...] = self._column_major(arrays[output])
        return out

    @COMPILER.at_work()
    def _winner(self, sizes: dict[str, int]) -> Executable:
        key, machine = (self._options, *sizes.values()), self._options.machine
        if key not in self._winners:
            name = (self._options.algorithms or [self._tune(Sweep.of(sizes))[0].algorithm])[0]
            self._winners[key] = self._choosing([name])._candidates(Sweep.of(sizes))[0].program
        return compiled(self._winners[key], machine.blas, self._options.backend)

    def _about(self) -> dict[str, str]:
        return super()._about() | {"layout": self._layout}

    def _heading(self) -> str:
        return f"{self._source([]).strip()}\nTensors are column-major, without gaps."

    def _source(self, algorithms: Sequence[str]) -> str:
        note = "# Declarations are column-major, so the row-major tensors have their indices reversed here.\n"
        return "\n".join([note * (self._layout == "C") + file_text([self._contraction.declaration()]), *algorithms])

    def _shapes(self) -> dict[str, tuple[Expr, ...]]:
        return {t.name: t.buffer.shape[:: -1 if self._layout == "C" else 1] for t in self._contraction.tensors}

    def _reads(self) -> list[str]:
        return [tensor.name for tensor in self._contraction.tensors[: 2 + (self._contraction.beta == 1)]]

    def _writes(self) -> list[str]:
        return [self._contraction.output.name]

    def _families(self) -> tuple[str, ...]:
        options = self._options
        for given, known, what in ((options.families, FAMILIES, "family"), (options.kernels, loops.KERNELS, "kernel")):
            for name in (name for name in given if name not in known):
                raise InputError(f"'{name}' is not a {what} of algorithms: {suggestion(name, known)}")
        return options.families or (("loops",) if options.kernels else FAMILIES)

    def _drafts(self, sizes: Mapping[str, int], families: Sequence[str]) -> list[Draft]:
        """Extents below 2 would let indices fuse that do not in general, so the source would not hold."""
        isa = cpu.vector_isa()
        hardware = Hardware(isa, self._options.cache_sizes, thread_count(self._options.threads), rates.measured(isa))
        sized = self._contraction.with_sizes({size: max(sizes.get(size, _NOMINAL_SIZE), 2) for size in self.sizes})
        return generator.drafts(sized, hardware, families)

    def _loops(self, must: bool) -> Iterator[tree.Algorithm]:
        kernels = self._options.kernels or loops.KERNELS
        if (count := loops.count(self._contraction, kernels)) <= limits.GENERATED:
            return loops.algorithms(self._contraction, kernels)
        counts = ", ".join(f"{loops.count(self._contraction, [kernel]):,} over {kernel}" for kernel in kernels)
        message = (
            f"the family loops has {count:,} algorithms here ({counts}), more than the limit of {limits.GENERATED:,}; "
            "narrow it with --kernel gemm or --alg NAME, or take --family fused,ttgt,tiled"
        )
        if must:
            raise InputError(message)
        warn_once(f"leaving out loops: {message}")
        return iter(())

    def _algorithms(self, sizes: Mapping[str, int], listing: bool = False) -> list[tree.Algorithm]:
        families = self._families()
        if self._options.algorithms:
            return [self._named(name, sizes) for name in dict.fromkeys(self._options.algorithms)]
        found = [nest.source for nest in self._written.values()] if "file" in families else []
        found += self._loops(listing or families != FAMILIES) if "loops" in families else ()
        found += [draft.source for draft in self._drafts(sizes, families)]
        by_name: dict[str, tree.Algorithm] = {}
        for source in found:
            by_name.setdefault(source.name.text, source)
        if not by_name:
            raise InputError(f"{self.name} has no algorithms in {', '.join([*families, *self._options.kernels])}")
        return list(by_name.values())

    def _named(self, name: str, sizes: Mapping[str, int]) -> tree.Algorithm:
        if name in self._written:
            return self._written[name].source
        if source := loops.named(self._contraction, str(name)):
            return source
        known = {draft.source.name.text: draft.source for draft in self._drafts(sizes, generator.SIZED_FAMILIES)}
        if name not in known:
            some = (
                source.name.text for source, _ in zip(loops.algorithms(self._contraction), range(500), strict=False)
            )
            raise InputError(
                f"{self.name} has no algorithm '{name}': {suggestion(str(name), [*self._written, *known, *some])}"
            )
        return known[name]

    def _nest(self, source: tree.Algorithm) -> Nest:
        if source not in self._checked:
            self._checked[source] = check_nest(source, self._contraction)
        return self._checked[source]

    def _problems(self, sweep: Sweep) -> list[dict[str, int]]:
        sweep.check(self.name, self.sizes)
        problems = list(sweep.distinct(self.sizes).rows())
        for sizes in problems:
            elements = sum(
                math.prod(max(sizes[index], 1) for index in tensor.indices) for tensor in self._contraction.tensors
            )
            self._require_size(elements, sizes)
        return problems

    def _listing(self, sweep: Sweep) -> list[dict[str, str]]:
        sweep.check(self.name, [size for size in self.sizes if size in sweep.columns])
        sources = self._algorithms(sweep.only("variants"), listing=True)
        return [{"algorithm": source.name.text, "source": file_text([source])} for source in sources]

    def _programs(self, sweep: Sweep) -> list[Program]:
        """Without sizes, those that take them at run time."""
        if sweep.columns:
            sweep.only("emit")
            return [candidate.program for candidate in self._candidates(sweep)]
        programs = [self._nest(source).program for source in self._algorithms({}, listing=True)]
        return [
            p for p in programs if self._options.algorithms or not any(call.tiling for call in p.calls())
        ] or programs

    def _candidate(self, source: tree.Algorithm, sizes: dict[str, int]) -> Candidate | None:
        program = self._nest(source).program
        sized = with_sizes(program, sizes)
        if generator.fits_blas(sized):
            return Candidate(
                program.name, sized if any(call.tiling for call in program.calls()) else program, Sweep.of(sizes)
            )
        if self._options.algorithms:
            raise InputError(f"{program.name} would need a size or stride beyond BLAS's limit of {limits.SIZE:,}")
        return None

    def _candidates(self, sweep: Sweep) -> list[Candidate]:
        found = (
            self._candidate(source, sizes) for sizes in self._problems(sweep) for source in self._algorithms(sizes)
        )
        return [candidate for candidate in found if candidate]

    def _predictions(self, candidates: Sequence[Candidate]) -> list[from_benchmarks.Prediction]:
        options = self._options
        if options.elsewhere:
            raise InputError("a contraction is predicted from micro-benchmarks, which must run on the machine itself")
        return from_benchmarks.predict(
            [with_sizes(program, sweep.only("predict")) for _, program, sweep in candidates],
            options.machine,
            options.cache_sizes,
            options.estimator or from_benchmarks.DEFAULT,
            options.repetitions or from_benchmarks.REPETITIONS,
            options.catalogue,
        )

    def _ranked_predictions(self, candidates: Sequence[Candidate]) -> list[Result]:
        entries = []
        for group in by_problem(candidates, self.sizes, lambda candidate: candidate.sweep.only("predict")):
            sizes = group[0].sweep.only("predict")
            flops = self._contraction.flops(sizes)
            for candidate, (seconds, uncertainty, doubt, _) in zip(group, self._predictions(group), strict=True):
                entries.append(Entry(candidate.name, sizes, seconds.tolist(), flops, uncertainty, doubt=doubt))
        return ranked(entries, self.sizes, self._options.catalogue.profile(), self._options.dtype)

    def _predict(self, sweep: Sweep) -> list[Result]:
        return self._ranked_predictions(self._candidates(sweep))

    def _tune(self, sweep: Sweep) -> list[Result]:
        """Unless told otherwise, the cost model picks a few, and the plain loops are left out."""
        options = self._options
        candidates: list[Candidate] = []
        for sizes in self._problems(sweep):
            few = [] if options.algorithms or options.families or options.kernels else self._drafts(sizes, FAMILIES)
            sources = [*(nest.source for nest in self._written.values()), *(d.source for d in generator.shortlist(few))]
            candidates += filter(
                None, (self._candidate(source, sizes) for source in (sources if few else self._algorithms(sizes)))
            )
        return [result for result in self._ranked_predictions(candidates) if result.rank == 1]

    def _run(self, sweep: Sweep, inputs: Mapping[str, Array] | None = None, keep: bool = False) -> list[Run]:
        from dlalang.api.contraction_runs import run_problem

        groups = by_problem(self._candidates(sweep), self.sizes, lambda candidate: candidate.sweep.only("run"))
        arrays = {name: self._column_major(array) for name, array in (inputs or {}).items()}
        runs = [run for group in groups for run in run_problem(self._contraction, group, self._options, arrays, keep)]
        return [
            run._replace(outputs=run.outputs and {n: self._column_major(a) for n, a in run.outputs.items()})
            for run in runs
        ]

    def _column_major(self, array: Array) -> Array:
        """From the indices as the user writes them to those of the declaration, and back."""
        return array.T if self._layout == "C" else array
