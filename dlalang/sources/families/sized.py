"""The generated families of a contraction whose sizes are known, and the few of them that are worth measuring."""

from collections.abc import Collection

from dlalang import limits
from dlalang.codegen.tiled.costs import Hardware
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.writing import Draft
from dlalang.program.ir import Program
from dlalang.sources.families import fused, tiled

SIZED_FAMILIES = ("fused", "ttgt", "tiled")
QUICK, THOROUGH = 4, 9
"""Efforts of the search for tilings."""
_SHORTLIST = 8
_HOPELESS = 1.7


def drafts(
    contraction: Contraction, hardware: Hardware, families: Collection[str], effort: int = THOROUGH
) -> list[Draft]:
    found: list[Draft] = []
    if "fused" in families:
        found += fused.fused(contraction, hardware)
    if "ttgt" in families:
        found += fused.transposing(contraction, hardware, limits.temporary_bytes())
    if "tiled" in families:
        found += tiled.drafts(contraction, hardware, effort)
    return list({draft.source.name.text: draft for draft in found}.values())


def shortlist(found: list[Draft]) -> list[Draft]:
    """The best by the cost model first. A generated kernel is always among them, since it takes any size,
    and so is the best over a library unless it is hopeless."""
    ranked = sorted(found, key=lambda draft: draft.seconds)
    hopeful = [draft for draft in ranked if draft.seconds <= _HOPELESS * ranked[0].seconds]
    tiled_first = next((d for d in ranked if d.source.name.text.startswith("tiled")), None)
    library_first = next((d for d in hopeful if not d.source.name.text.startswith("tiled")), None)
    return list(dict.fromkeys(filter(None, [*hopeful[:_SHORTLIST], library_first, tiled_first])))


def fits_blas(program: Program) -> bool:
    """Whether all sizes and strides that a library is given fit its integers. The sizes must be known."""
    calls = (call for call in program.calls() if call.kernel.library)
    numbers = (n for call in calls for n in (*call.sizes, *(s for view in call.operands for s in view.strides)))
    return all(abs(number.constant or 0) <= limits.SIZE for number in numbers)
