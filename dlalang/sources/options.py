"""What a user can ask of any target, and the machine that it means."""

from dataclasses import dataclass

from dlalang import limits
from dlalang.dtypes import DType
from dlalang.errors import InputError
from dlalang.measure.task_costs import TaskCosts, task_costs
from dlalang.models.catalogue import Catalogue
from dlalang.models.rough import rough_catalogue
from dlalang.models.store import store_for
from dlalang.native import cpu
from dlalang.native.setup import Machine, Setup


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
    scalars: tuple[tuple[str, complex], ...] = ()
    """Values for scalar inputs in runs. Others are generated."""
    rough: bool = False
    """Predictions only have to rank."""
    cores: int | None = None
    """Simulate tasks on so many."""

    def __post_init__(self) -> None:
        if self.repetitions is not None and not 1 <= self.repetitions <= limits.REPETITIONS:
            raise InputError(f"{self.repetitions} repetitions are not possible: use 1 to {limits.REPETITIONS:,}")
        if self.cores is not None and not (isinstance(self.cores, int) and 1 <= self.cores <= limits.CORES):
            raise InputError(f"{self.cores!r} cores cannot be simulated: use a whole number from 1 to {limits.CORES:,}")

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
    def peak(self) -> float:
        """GFLOP/s in this data type."""
        return self.catalogue.profile().peak * (self.cores or 1) * 8 / self.dtype.real.itemsize

    @property
    def task_costs(self) -> TaskCosts:
        """Always those of this machine."""
        return task_costs(self.machine._replace(threads=self.cores or self.setup.threads))

    @property
    def catalogue(self) -> Catalogue:
        if self.elsewhere:
            catalogue = Catalogue(store_for(self.elsewhere), None)
        else:
            catalogue = rough_catalogue(self.machine) if self.rough else Catalogue.of(self.machine)
        return catalogue.for_one_thread() if self.cores else catalogue
