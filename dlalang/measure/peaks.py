"""What the machine can do at best: fused multiply-adds from registers, a large product, and a copy."""

from functools import reduce

import numpy as np

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.dtypes import DType, Floats
from dlalang.measure import probes, sampler
from dlalang.measure.memory import filled
from dlalang.measure.timing import Job, medians, time_jobs
from dlalang.native import backends, cpu
from dlalang.native.setup import Machine

_ACCUMULATORS = 12
_ROUNDS = 20_000


def _seconds(step: sampler.Step, repetitions: int, machine: Machine) -> Floats:
    return time_jobs([Job(step, has_result=False)], repetitions, machine).seconds.ravel()


def peak_gflops(machine: Machine) -> float:
    """In double precision: the best of many short runs on one core, times the cores in use."""
    lanes = cpu.vector_isa().width // 8
    f = FunctionBuilder("dla_peak", low.INDEX)
    data = f.parameter("data", low.data_type(DType.D).pointer())
    factor = f.let("factor", vectors.load(data, lanes))
    sums = [f.variable("sum", vectors.load(data + (1 + i) * lanes, lanes)) for i in range(_ACCUMULATORS)]
    with f.loop("round", _ROUNDS):
        for total in sums * 2:
            f.assign(total, vectors.fma(factor, factor, total))
    f.emit(vectors.store(data + lanes, reduce(low.Value.__add__, sums[1:], sums[0] * factor)))
    f.leave(0)
    loaded = backends.load(low.Module("", (f.finish(exported=True),)), f.name, machine.blas, "jit")
    best = np.nanmin(_seconds(sampler.step(loaded.address, filled(16 * lanes, np.float64, 0.01)), 200, machine))
    return float(4 * _ROUNDS * _ACCUMULATORS * lanes / best * cpu.cores_under(machine.threads) / 1e9)


def gemm_gflops(machine: Machine, dtype: DType = DType.D, n: int = 1536) -> float:
    median = medians(_seconds(probes.gemm(machine.blas, n, dtype), 3, machine))
    return float(2 * n**3 * dtype.flop_factor / median / 1e9)


def copy_gigabytes(machine: Machine) -> float:
    """Bytes read plus bytes written per second by one thread, well beyond the last cache."""
    count = min(cpu.host().caches[-1], 64 << 20) // 2
    source, target = filled(2 * count, np.float64).reshape(2, -1)
    (copy,) = sampler.Region.of(target).steps("restore", source.ctypes.data)
    return float(2 * target.nbytes / medians(_seconds(copy, 5, machine)) / 1e9)
