"""What the sources of contractions and of networks share."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from dlalang.contractions.contraction import Contraction
from dlalang.contractions.network import Network
from dlalang.dtypes import Array
from dlalang.kernels.expr import Expr
from dlalang.program.ir import Program
from dlalang.sources.contraction_problem import ContractionProblem
from dlalang.sources.options import Options
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.syntax.printer import file_text

NOMINAL_SIZE = 64
"""For listings that are given no sizes."""


class TensorSource(Source):
    is_nest = True

    def __init__(self, declared: Contraction | Network, layout: str, options: Options) -> None:
        self.declared, self.layout, self.options = declared, layout, options
        self.name, self.sizes = declared.name, tuple(sorted(declared.sizes))
        self.shapes = {t.name: t.buffer.shape[::-1] if layout == "C" else t.buffer.shape for t in declared.tensors}
        *inputs, output = self.shapes
        self.reads, self.writes = [*inputs, output] if declared.beta == 1 else inputs, [output]

    @abstractmethod
    def for_any_sizes(self) -> list[tuple[Program, Expr]]:
        """The best programs that take their sizes at run time, each with its count of multiplications."""

    def problem(self, sizes: Mapping[str, int], inputs: Mapping[str, Array]) -> ContractionProblem:
        return ContractionProblem(self.declared, self.layout, sizes, inputs)

    def about(self) -> dict[str, str]:
        return super().about() | {"layout": self.layout}

    def signature(self) -> str:
        return self.text([]).strip()

    def heading(self) -> str:
        return f"{self.text([]).strip()}\nTensors are column-major, without gaps."

    def text(self, algorithms: Sequence[str]) -> str:
        note = "# Declarations are column-major, so the row-major tensors have their indices reversed here.\n"
        declaration = file_text([self.declared.declaration()])
        return "\n".join([note + declaration if self.layout == "C" else declaration, *algorithms])

    def problems(self, sweep: Sweep) -> list[dict[str, int]]:
        sweep.check(self.name, self.sizes)
        problems = list(sweep.distinct(self.sizes).rows())
        for sizes in problems:
            elements = sum(
                math.prod(max(sizes[index], 1) for index in tensor.indices) for tensor in self.declared.tensors
            )
            self.require_size(elements, sizes)
        return problems
