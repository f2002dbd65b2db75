"""What operations and contractions have in common: they can be predicted, run, tuned and emitted."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from dlalang import limits
from dlalang.api.ranking import compare
from dlalang.api.results import Accuracy, Result
from dlalang.api.sweep import Sweep
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.errors import InputError
from dlalang.kernels.expr import Expr
from dlalang.models.catalogue import Catalogue
from dlalang.models.store import store_for
from dlalang.native import cpu
from dlalang.native.setup import Machine, Setup
from dlalang.program.ir import Program

Sizes = int | Iterable[int]


@dataclass(frozen=True)
class Options:
    dtype: DType = DType.D
    threads: int | None = None
    blas: str | None = None
    backend: str = "jit"
    algorithms: tuple[str, ...] = ()
    """By default the whole family."""
    repetitions: int | None = None
    estimator: str | None = None
    families: tuple[str, ...] = ()
    kernels: tuple[str, ...] = ()
    caches: tuple[int, ...] = ()
    """Bytes, in place of the machine's."""
    time_limit: float | None = None
    elsewhere: Setup | None = None
    """Predict for this set-up, from imported models."""
    raw: bool = False
    """Runs give their samples as they came."""
    verify: bool = True
    """Algorithms must first meet their postcondition on small problems."""

    def __post_init__(self) -> None:
        if self.repetitions is not None and not 1 <= self.repetitions <= limits.REPETITIONS:
            raise InputError(f"{self.repetitions} repetitions are not possible: use 1 to {limits.REPETITIONS:,}")

    @property
    def machine(self) -> Machine:
        return Machine.of(self.blas, self.threads)

    @property
    def cache_sizes(self) -> tuple[int, ...]:
        """Sizes that are given replace those of the last levels; smaller levels shrink to fit."""
        if not self.caches:
            return cpu.host().caches
        inner = cpu.host().caches[: -len(self.caches)]
        return (*(min(size, min(self.caches)) for size in inner), *sorted(self.caches))

    @property
    def setup(self) -> Setup:
        return self.elsewhere or self.machine.setup

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(store_for(self.elsewhere), None) if self.elsewhere else Catalogue.of(self.machine)


class Candidate(NamedTuple):
    """An algorithm, and the values that it is asked about."""

    name: str
    program: Program
    sweep: Sweep


class Run(NamedTuple):
    result: Result
    outputs: Mapping[str, Array] | None = None


class Target(ABC):
    """Methods with a leading underscore are shared with the command line, and are not public."""

    def __init__(self, options: Options) -> None:
        self._options = options

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def sizes(self) -> tuple[str, ...]:
        """The names of the problem's sizes."""

    @COMPILER.at_work()
    def variants(self, **sizes: int) -> list[str]:
        """The names of the algorithms."""
        return [record["algorithm"] for record in self._listing(Sweep.of(sizes))]

    @COMPILER.at_work()
    def predict(self, *algorithms: str, **sizes: Sizes) -> list[Result]:
        """The given algorithms, or all, ranked by predicted time. A size may be a list or a range."""
        return self._choosing(algorithms)._predict(Sweep.of(sizes))

    @COMPILER.at_work()
    def tune(self, *algorithms: str, **sizes: int) -> Result:
        """The fastest algorithm and block sizes, by prediction alone. Block sizes that are given stay."""
        sweep = Sweep.of(sizes)
        if sweep.distinct(name for name in self.sizes if name in sweep.columns).length > 1:
            raise InputError("tune takes one problem at a time: call it for each size")
        return self._choosing(algorithms)._tune(sweep)[0]

    @COMPILER.at_work()
    def run(self, *algorithms: str, **sizes: Sizes) -> list[Result]:
        """Executes the algorithms on generated data, verifies and times them."""
        return [run.result for run in self._choosing(algorithms)._run(Sweep.of(sizes))]

    @COMPILER.at_work()
    def accuracy(self, *algorithms: str, **sizes: Sizes) -> Accuracy:
        """Predictions beside measurements."""
        return self._choosing(algorithms)._accuracy(Sweep.of(sizes))

    def _choosing(self, algorithms: Sequence[str]) -> Self:
        return self._with(algorithms=tuple(algorithms)) if algorithms else self

    def _with(self, **changes: Any) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _options=replace(self._options, **changes))
        return changed

    def _accuracy(self, sweep: Sweep) -> Accuracy:
        predicted = self._predict(sweep)
        return compare(predicted, (run.result for run in self._run(sweep)), self.sizes)

    def _require_size(self, elements: int, sizes: Mapping[str, int]) -> None:
        if (size := elements * self._options.dtype.itemsize) > limits.PROBLEM_BYTES:
            given = " ".join(f"{name}={value}" for name, value in sizes.items())
            raise InputError(
                f"with {given} the operands need {size >> 40:,} TiB of memory, "
                f"and the limit is {limits.PROBLEM_BYTES >> 40} TiB"
            )

    def _about(self) -> dict[str, str]:
        """Keys that every JSON object about this target has."""
        return {"target": self.name, "dtype": self._options.dtype.letter}

    def _source(self, algorithms: Sequence[str]) -> str:
        """A .dla file with generated algorithms; empty if they are not generated."""
        return ""

    def _shaped(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """Text files know only matrices: a single row or column is taken for a vector where one is wanted."""
        ranks = {name: len(shape) for name, shape in self._shapes().items()}
        return {n: a.ravel() if ranks[n] == 1 and a.ndim == 2 and 1 in a.shape else a for n, a in arrays.items()}

    def _sizes_from(self, arrays: Mapping[str, Array]) -> dict[str, int]:
        shapes = self._shapes()
        found: dict[str, tuple[int, str]] = {}
        for name, array in arrays.items():
            if array.ndim != len(shapes[name]):
                raise InputError(f"{name} must have {len(shapes[name])} dimensions, but its shape is {array.shape}")
            for size, extent in zip(shapes[name], array.shape, strict=True):
                if size.symbol and found.setdefault(size.symbol, (extent, name))[0] != extent:
                    known, witness = found[size.symbol]
                    wanted = ", ".join(map(str, shapes[name]))
                    raise InputError(
                        f"{name} has shape {array.shape} and must be [{wanted}], with {size} = {known} from {witness}"
                    )
        return {size: extent for size, (extent, _) in found.items()}

    @abstractmethod
    def _shapes(self) -> dict[str, tuple[Expr, ...]]:
        """Of the operands, as NumPy arrays."""

    @abstractmethod
    def _reads(self) -> list[str]: ...

    @abstractmethod
    def _writes(self) -> list[str]: ...

    @abstractmethod
    def _heading(self) -> str:
        """The declaration and the layout, for the top of emitted code."""

    @abstractmethod
    def _listing(self, sweep: Sweep) -> list[dict[str, str]]:
        """A record for each algorithm."""

    @abstractmethod
    def _candidates(self, sweep: Sweep) -> list[Candidate]: ...

    @abstractmethod
    def _predict(self, sweep: Sweep) -> list[Result]: ...

    @abstractmethod
    def _tune(self, sweep: Sweep) -> list[Result]: ...

    @abstractmethod
    def _run(self, sweep: Sweep, inputs: Mapping[str, Array] | None = None, keep: bool = False) -> list[Run]:
        """With `keep`, each run comes with its outputs."""

    @abstractmethod
    def _programs(self, sweep: Sweep) -> list[Program]:
        """To emit."""
