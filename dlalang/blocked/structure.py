"""What an operand stores, and what is known about its values."""

from typing import NamedTuple

from dlalang.errors import respelling
from dlalang.kernels.spec import Part
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error


class Structure(NamedTuple):
    name: str
    stored: Part = Part.FULL
    symmetric: bool = False

    @property
    def uplo(self) -> str:
        """`L` or `U`; empty unless it stores a triangle."""
        if self.stored is Part.FULL or self.diagonal:
            return ""
        return "L" if self.name.endswith("lower") else "U"

    @property
    def diagonal(self) -> bool:
        return self.stored is Part.DIAGONAL

    @property
    def unit(self) -> bool:
        return self.name.startswith("unit")

    @property
    def triangular(self) -> bool:
        return bool(self.uplo) and not self.symmetric and self.stored is not Part.HESSENBERG

    @property
    def general(self) -> bool:
        return self.stored is Part.FULL and self != PIVOTS

    @property
    def storage(self) -> str:
        """As the flags of kernels spell it."""
        if not self.uplo:
            return {DIAGONAL: "DI", REAL_DIAGONAL: "DR", OF_VECTOR: "DV"}.get(self, "GE")
        if self.stored is Part.HESSENBERG:
            return "QU"
        return ("S" if self.symmetric else "U" if self.unit else "T") + self.uplo

    def __str__(self) -> str:
        return self.name


GENERAL = Structure("general")
DOMINANT = Structure("dominant")
PIVOTS = Structure("pivots")
DIAGONAL = Structure("diagonal", Part.DIAGONAL)
REAL_DIAGONAL = Structure("real diagonal", Part.DIAGONAL)
"""Of `diag(A)` for a Hermitian A."""
OF_VECTOR = Structure("a vector as a diagonal", Part.DIAGONAL)
STRUCTURES = {
    structure.name: structure
    for structure in (
        GENERAL,
        DOMINANT,
        PIVOTS,
        DIAGONAL,
        Structure("lower", Part.LOWER),
        Structure("upper", Part.UPPER),
        Structure("unit lower", Part.STRICT_LOWER),
        Structure("unit upper", Part.STRICT_UPPER),
        Structure("quasi upper", Part.HESSENBERG),
        Structure("symmetric lower", Part.LOWER, symmetric=True),
        Structure("symmetric upper", Part.UPPER, symmetric=True),
        Structure("spd lower", Part.LOWER, symmetric=True),
        Structure("spd upper", Part.UPPER, symmetric=True),
    )
}
VIEWS = {name.replace(" ", "_"): structure for name, structure in STRUCTURES.items() if structure.triangular}
"""The functions that take a triangle of a block."""


def structure_of(layout: tree.Layout, is_complex: bool) -> Structure:
    name = " ".join(word.text for word in layout.structure) or "general"
    if not layout.shape:
        if name != "scalar":
            raise error(layout.span, "this has no shape", "write 'scalar', or add one such as [n] or [m, n]")
        return GENERAL
    if name not in STRUCTURES:
        span = layout.structure[0].span._replace(end=layout.structure[-1].span.end)
        if name == "scalar":
            raise error(span, "a scalar has no shape", "write 'scalar' alone")
        raise error(span, f"'{name}' is not a structure", respelling(name, STRUCTURES))
    # A complex Schur form has no 2 x 2 blocks.
    return STRUCTURES["upper" if is_complex and name == "quasi upper" else name]
