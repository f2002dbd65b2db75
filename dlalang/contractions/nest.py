"""A checked algorithm for a contraction."""

from dataclasses import dataclass

from dlalang.program.ir import Program
from dlalang.syntax import tree


@dataclass(frozen=True, eq=False)
class Nest:
    source: tree.Algorithm
    program: Program

    @property
    def name(self) -> str:
        return self.source.name.text
