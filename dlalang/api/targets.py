"""Operations and contractions as Python sees them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from dlalang.arrays import contracting, keeping, stacks
from dlalang.arrays.calling import Caller, Types
from dlalang.arrays.choices import Named, Winners
from dlalang.arrays.layouts import Layouts
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array
from dlalang.engine import predicting, running
from dlalang.engine.results import Accuracy, Result, Results
from dlalang.errors import DataTypeError, InputError
from dlalang.program.ir import Program
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning import choosing

Sizes = complex | Iterable[int]
"""For a size, one value or several. For a scalar, its value in a run."""
_OF_LOAD = ("dtype", "blas", "backend", "order", "raw", "verify")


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
        """The given algorithms, or all, ranked by predicted time. A size may be a list or a range.

        With `stack=N`, here and in `run`, the times are those of N problems in one call.
        """
        if (count := self._stack(algorithms, sizes)) is not None:
            return Results(stacks.predict(*self._question(algorithms, sizes), count))
        return Results(predicting.predict(*self._question(algorithms, sizes)))

    @COMPILER.at_work()
    def tune(self, *algorithms: str, **sizes: int) -> Result:
        """The fastest algorithm and block sizes, by prediction alone. Block sizes that are given stay."""
        source, sweep = self._question(algorithms, sizes)
        if sweep.distinct(name for name in self.sizes if name in sweep.columns).length > 1:
            raise InputError("tune takes one problem at a time: call it for each size")
        winners = choosing.tune(source, sweep)
        keeping.keep(source, sweep, winners)
        return winners[0]

    @COMPILER.at_work()
    def run(self, *algorithms: str, **sizes: Sizes) -> list[Result]:
        """Executes the algorithms on generated data, verifies and times them."""
        if (count := self._stack(algorithms, sizes)) is not None:
            return Results(stacks.run(*self._question(algorithms, sizes), count))
        return Results(running.run(*self._question(algorithms, sizes)))

    @COMPILER.at_work()
    def accuracy(self, *algorithms: str, **sizes: Sizes) -> Accuracy:
        """Predictions beside measurements."""
        return running.accuracy(*self._question(algorithms, sizes))

    def _stack(self, algorithms: tuple[str, ...], values: dict[str, Any]) -> Any:
        """Takes it out of the values, unless the target has a use of its own for the name."""
        if "stack" not in values:
            return None
        source = self._source.choosing(algorithms)
        own = [*source.sizes, *source.scalar_inputs]
        if isinstance(source, OperationSource):
            own += source.block_names(source.programs(Sweep({})))
        return None if "stack" in own else values.pop("stack")

    def _question(self, algorithms: tuple[str, ...], values: Mapping[str, Any]) -> tuple[Source, Sweep]:
        source, sizes = self._source.choosing(algorithms).taking_scalars(values)
        for name in _OF_LOAD:
            if isinstance(sizes.get(name), bool | str):
                raise DataTypeError(f"{name} is no size: give it to dlalang.load")
        return source, Sweep.of(sizes)


class OperationTarget(Target):
    _source: OperationSource

    def __init__(self, source: OperationSource, any_dtype: bool) -> None:
        super().__init__(source)
        self._types = Types(source, any_dtype)
        self._caller = Caller(self._types, Winners(), Layouts())

    def __repr__(self) -> str:
        return f"<operation {self._source.signature().removeprefix('operation ')}>"

    @COMPILER.at_work()
    def compile(self, algorithm: str | None = None, /, **blocks: int) -> Callable[..., Any]:
        """A function that applies one algorithm, by default the first, in place to NumPy arrays."""
        variants, given = self._source.choosing([] if algorithm is None else [algorithm]).variants(), Sweep.of(blocks)
        if algorithm is not None and len(variants) > 1 and "|" in algorithm:
            raise InputError(f"'{algorithm}' stands for {len(variants)} algorithms: compile one of them")
        (program,) = self._source.choosing([variants[0].name]).programs(given)
        given.check(self.name, (), self._source.block_names([program]))
        values = self._source.candidate(program, given).sweep.only("compile")
        call = Caller(self._types, Named(program.name, values), Layouts(program.name)).call
        return lambda *arrays, **named: call(arrays, named)

    def __call__(self, /, *arrays: Any, **named: Any) -> Any:
        """Applies the algorithm that is predicted to be fastest for arrays of about this size, in place."""
        return self._caller.call(arrays, named)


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
        sizes = contracting.tensor_sizes(source, inputs, out)
        if (key := tuple(sizes.values())) not in self._winners:
            with COMPILER.at_work():
                name = (source.options.algorithms or [choosing.tune(source, Sweep.of(sizes))[0].algorithm])[0]
                self._winners[key] = source.choosing([name]).candidates(Sweep.of(sizes))[0].program
        return contracting.apply_contraction(source, self._winners[key], sizes, inputs, out)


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
