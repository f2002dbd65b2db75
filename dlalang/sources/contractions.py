"""A contraction with its generated and written algorithms, as a source."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from dlalang import limits
from dlalang.codegen.tiled.costs import Hardware
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest import Nest
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.writing import Draft
from dlalang.errors import InputError, suggestion
from dlalang.kernels.expr import Expr
from dlalang.native import cpu, rates
from dlalang.native.threads import thread_count
from dlalang.notices import warn_once
from dlalang.program.ir import Program, with_sizes
from dlalang.sources.families import loops, sized
from dlalang.sources.options import Options
from dlalang.sources.source import Candidate
from dlalang.sources.sweep import Sweep
from dlalang.sources.tensors import NOMINAL_SIZE, TensorSource
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text

FAMILIES = ("file", "loops", *sized.SIZED_FAMILIES)


class ContractionSource(TensorSource):
    def __init__(self, contraction: Contraction, written: Mapping[str, Nest], layout: str, options: Options) -> None:
        super().__init__(contraction, layout, options)
        self.contraction, self.written = contraction, written
        self._checked: dict[tree.Algorithm, Nest] = {}

    def flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        return self.contraction.flops

    def _families(self) -> tuple[str, ...]:
        options = self.options
        for given, known, what in ((options.families, FAMILIES, "family"), (options.kernels, loops.KERNELS, "kernel")):
            if unknown := [name for name in given if name not in known]:
                raise InputError(f"'{unknown[0]}' is not a {what} of algorithms: {suggestion(unknown[0], known)}")
        return options.families or (("loops",) if options.kernels else FAMILIES)

    def _drafts(self, sizes: Mapping[str, int], families: Sequence[str]) -> list[Draft]:
        """Extents below 2 would let indices fuse that do not in general, so the source would not hold."""
        isa = cpu.vector_isa()
        hardware = Hardware(isa, self.options.cache_sizes, thread_count(self.options.threads), rates.measured(isa))
        known = self.contraction.with_sizes({size: max(sizes.get(size, NOMINAL_SIZE), 2) for size in self.sizes})
        return sized.drafts(known, hardware, families)

    def _loops(self, must: bool) -> Iterator[tree.Algorithm]:
        kernels = self.options.kernels or loops.KERNELS
        if (count := loops.count(self.contraction, kernels)) <= limits.GENERATED:
            return loops.algorithms(self.contraction, kernels)
        counts = ", ".join(f"{loops.count(self.contraction, [kernel]):,} over {kernel}" for kernel in kernels)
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
        if self.options.algorithms:
            return [self._named(name, sizes) for name in dict.fromkeys(self.options.algorithms)]
        found = [nest.source for nest in self.written.values()] if "file" in families else []
        found += self._loops(listing or families != FAMILIES) if "loops" in families else ()
        found += [draft.source for draft in self._drafts(sizes, families)]
        by_name: dict[str, tree.Algorithm] = {}
        for source in found:
            by_name.setdefault(source.name.text, source)
        if not by_name:
            raise InputError(f"{self.name} has no algorithms in {', '.join([*families, *self.options.kernels])}")
        return list(by_name.values())

    def _named(self, name: str, sizes: Mapping[str, int]) -> tree.Algorithm:
        if name in self.written:
            return self.written[name].source
        if source := loops.named(self.contraction, str(name)):
            return source
        known = {draft.source.name.text: draft.source for draft in self._drafts(sizes, sized.SIZED_FAMILIES)}
        if name not in known:
            some = (source.name.text for source, _ in zip(loops.algorithms(self.contraction), range(500), strict=False))
            raise InputError(
                f"{self.name} has no algorithm '{name}': {suggestion(str(name), [*self.written, *known, *some])}"
            )
        return known[name]

    def _nest(self, source: tree.Algorithm) -> Nest:
        if source not in self._checked:
            self._checked[source] = check_nest(source, self.contraction)
        return self._checked[source]

    def for_any_sizes(self) -> list[tuple[Program, Expr]]:
        drafts = sorted(self._drafts({}, ("fused",)), key=lambda draft: draft.seconds)
        if self.options.algorithms:
            source = self._named(self.options.algorithms[0], {})
        else:
            source = drafts[0].source if drafts else next(loops.algorithms(self.contraction, ["dot"]))
        return [(self._nest(source).program, self.contraction.volume(self.contraction.extents))]

    def listing(self, sweep: Sweep) -> list[dict[str, str]]:
        sweep.check(self.name, [size for size in self.sizes if size in sweep.columns])
        sources = self._algorithms(sweep.only("variants"), listing=True)
        return [{"algorithm": source.name.text, "source": file_text([source])} for source in sources]

    def programs(self, sweep: Sweep) -> list[Program]:
        """Without sizes, those that take them at run time."""
        if sweep.columns:
            sweep.only("emit")
            return [candidate.program for candidate in self.candidates(sweep)]
        programs = [self._nest(source).program for source in self._algorithms({}, listing=True)]
        return [
            p for p in programs if self.options.algorithms or not any(call.tiling for call in p.calls())
        ] or programs

    def _candidate(self, source: tree.Algorithm, sizes: dict[str, int]) -> Candidate | None:
        program = self._nest(source).program
        known = with_sizes(program, sizes)
        if sized.fits_blas(known):
            return Candidate(
                program.name, known if any(call.tiling for call in program.calls()) else program, Sweep.of(sizes)
            )
        if self.options.algorithms:
            raise InputError(f"{program.name} would need a size or stride beyond BLAS's limit of {limits.SIZE:,}")
        return None

    def candidates(self, sweep: Sweep) -> list[Candidate]:
        found = (self._candidate(source, sizes) for sizes in self.problems(sweep) for source in self._algorithms(sizes))
        return [candidate for candidate in found if candidate]

    def shortlist(self, sweep: Sweep) -> list[Candidate]:
        """Unless told otherwise, the cost model picks a few, and the plain loops are left out."""
        options, found = self.options, list[Candidate | None]()
        for sizes in self.problems(sweep):
            few = [] if options.algorithms or options.families or options.kernels else self._drafts(sizes, FAMILIES)
            sources = [*(nest.source for nest in self.written.values()), *(d.source for d in sized.shortlist(few))]
            found += [self._candidate(source, sizes) for source in (sources if few else self._algorithms(sizes))]
        return [candidate for candidate in found if candidate]
