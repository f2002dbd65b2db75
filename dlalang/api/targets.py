"""Operations and contractions as Python sees them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, Self

from dlalang.arrays import operands
from dlalang.arrays.layouts import Layouts
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array
from dlalang.engine import predicting, running
from dlalang.engine.results import Accuracy, Result
from dlalang.engine.verifying import order_of
from dlalang.errors import InputError
from dlalang.program.conditions import holds
from dlalang.program.ir import Program
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning import choosing
from dlalang.tuning.size_classes import close_class, typical_problem

Sizes = complex | Iterable[int]
"""For a size, one value or several. For a scalar, its value in a run."""


class Target:
    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def sizes(self) -> tuple[str, ...]:
        """The names of the problem's sizes."""
        return self._source.sizes

    @COMPILER.at_work()
    def variants(self, **sizes: int) -> list[str]:
        """The names of the algorithms."""
        return [record["algorithm"] for record in self._source.listing(Sweep.of(sizes))]

    @COMPILER.at_work()
    def predict(self, *algorithms: str, **sizes: Sizes) -> list[Result]:
        """The given algorithms, or all, ranked by predicted time. A size may be a list or a range."""
        return predicting.predict(*self._question(algorithms, sizes))

    @COMPILER.at_work()
    def tune(self, *algorithms: str, **sizes: int) -> Result:
        """The fastest algorithm and block sizes, by prediction alone. Block sizes that are given stay."""
        source, sweep = self._question(algorithms, sizes)
        if sweep.distinct(name for name in self.sizes if name in sweep.columns).length > 1:
            raise InputError("tune takes one problem at a time: call it for each size")
        return choosing.tune(source, sweep)[0]

    @COMPILER.at_work()
    def run(self, *algorithms: str, **sizes: Sizes) -> list[Result]:
        """Executes the algorithms on generated data, verifies and times them."""
        return running.run(*self._question(algorithms, sizes))

    @COMPILER.at_work()
    def accuracy(self, *algorithms: str, **sizes: Sizes) -> Accuracy:
        """Predictions beside measurements."""
        return running.accuracy(*self._question(algorithms, sizes))

    def _question(self, algorithms: tuple[str, ...], values: Mapping[str, Any]) -> tuple[Source, Sweep]:
        source, sizes = self._source.choosing(algorithms).taking_scalars(values)
        return source, Sweep.of(sizes)


class OperationTarget(Target):
    _source: OperationSource

    def __init__(self, source: OperationSource, any_dtype: bool) -> None:
        super().__init__(source)
        self._any_dtype = any_dtype
        self._typed = {source.options.dtype: source}
        self._winners: dict[tuple[object, ...], operands.Routine] = {}
        self._are_split: dict[OperationSource, bool] = {}
        self._layouts = Layouts()

    def __repr__(self) -> str:
        return f"<operation {self.name}>"

    @COMPILER.at_work()
    def compile(self, algorithm: str | None = None, /, **blocks: int) -> Callable[..., Any]:
        """A function that applies one algorithm, by default the first, in place to NumPy arrays."""
        variants, given = self._source.choosing([] if algorithm is None else [algorithm]).variants(), Sweep.of(blocks)
        if algorithm is not None and len(variants) > 1 and "|" in algorithm:
            raise InputError(f"'{algorithm}' stands for {len(variants)} algorithms: compile one of them")
        (program,) = self._source.choosing([variants[0].name]).programs(given)
        given.check(self.name, (), self._source.block_names([program]))
        values = self._source.candidate(program, given).sweep.only("compile")
        routine = cache(COMPILER.at_work()(lambda source: operands.Routine(source, program.name, values)))

        def apply(*arrays: Any, **named: Any) -> Any:
            source, given = self._bound(arrays, named)
            return routine(source).apply(given, operands.checked_sizes(source, given))

        return apply

    def __call__(self, *arrays: Any, **named: Any) -> Any:
        """Applies the algorithm that is predicted to be fastest for arrays of about this size, in place."""
        source, given = self._bound(arrays, named)
        sizes = operands.checked_sizes(source, given)
        views = self._layouts.column_major(source, given)
        routine = self._winner(views.source, sizes)
        return views.results(routine.apply(views.arrays, sizes))

    def _winner(self, source: OperationSource, sizes: dict[str, int]) -> operands.Routine:
        """The first problem of a class stands for it where no typical one would do."""
        if source not in self._are_split:
            with COMPILER.at_work():
                self._are_split[source] = source.is_split
        typical, order = typical_problem(sizes), order_of(source, sizes)
        key = (source, order, *(close_class(sizes) if self._are_split[source] else typical.values()))
        if key not in self._winners:
            is_impossible = any(extent.evaluate(typical) < 0 for shape in source.shapes.values() for extent in shape)
            if self._are_split[source] or is_impossible or not holds(source.operation.requires, typical):
                typical = sizes
            with COMPILER.at_work():
                (best,) = choosing.best(source, Sweep.of(typical), [order])
                self._winners[key] = operands.Routine(source, best.algorithm, best.sizes)
        return self._winners[key]

    def _bound(self, arrays: tuple[Array, ...], named: Mapping[str, Array]) -> tuple[OperationSource, dict[str, Array]]:
        given = operands.named_arrays(self._source, arrays, named)
        dtype = operands.type_of(self._source, given) if self._any_dtype else self._source.options.dtype
        if dtype not in self._typed:
            with COMPILER.at_work():
                self._typed[dtype] = self._source.in_type(dtype)
        return self._typed[dtype], operands.with_scalars(self._typed[dtype], given)


class TensorTarget(Target):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._winners: dict[tuple[int, ...], Program] = {}

    def __repr__(self) -> str:
        return f"<{self._source.text([]).strip().splitlines()[-1]}>"

    def compile(self, algorithm: str | None = None, /) -> Self:
        """A function of the inputs, and optionally `out`, that uses one algorithm or else the predicted best."""
        return type(self)(self._source.choosing([algorithm])) if algorithm else self

    def _contract(self, inputs: tuple[Array, ...], out: Array | None) -> Array:
        source = self._source
        sizes = operands.tensor_sizes(source, inputs, out)
        if (key := tuple(sizes.values())) not in self._winners:
            with COMPILER.at_work():
                name = (source.options.algorithms or [choosing.tune(source, Sweep.of(sizes))[0].algorithm])[0]
                self._winners[key] = source.choosing([name]).candidates(Sweep.of(sizes))[0].program
        return operands.apply_contraction(source, self._winners[key], sizes, inputs, out)


class ContractionTarget(TensorTarget):
    def __call__(self, left: Array, right: Array, out: Array | None = None) -> Array:
        """Arrays that are not laid out as declared are copied. For repeated work, `dlalang.plan` avoids that."""
        return self._contract((left, right), out)


class NetworkTarget(TensorTarget):
    def __call__(self, *inputs: Array, out: Array | None = None) -> Array:
        """The output may also follow the inputs."""
        if out is None and len(inputs) == len(self._source.shapes):
            return self._contract(inputs[:-1], inputs[-1])
        return self._contract(inputs, out)
