"""The best tiling of a generated kernel, for a contraction whose extents and strides are known."""

from dlalang.codegen.tiled.costs import Hardware
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.writing import Draft
from dlalang.sources.families import sized


def ranked_tilings(contraction: Contraction, hardware: Hardware, measure: bool) -> list[tuple[float | None, Draft]]:
    """The best by the cost model alone, or the few that it leaves, each with its time by micro-benchmarks."""
    few = sized.shortlist(sized.drafts(contraction, hardware, ("tiled",), sized.THOROUGH if measure else sized.QUICK))
    if not measure:
        return [(None, few[0])]
    # The helper process does not measure, and has little time to start.
    from dlalang.native.setup import Machine
    from dlalang.predict.nests.from_benchmarks import predict

    programs = [check_nest(draft.source, contraction).program for draft in few]
    times = [float(p.seconds[1]) for p in predict(programs, Machine.of(None, hardware.threads), hardware.caches)]
    return [(times[n], few[n]) for n in sorted(range(len(few)), key=times.__getitem__)]
