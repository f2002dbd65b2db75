"""Fixed calls whose speed describes the machine."""

import numpy as np

from dlalang.dtypes import DType
from dlalang.measure.memory import filled
from dlalang.measure.sampler import Step, step
from dlalang.native.blas import Blas


def gemm(blas: Blas, n: int, dtype: DType = DType.D) -> Step:
    flag, size = np.array([ord("N")], np.uint8), np.array([n], blas.integer)
    one = np.ones(1, dtype.numpy)
    a, b, c = filled(3 * n * n, dtype.numpy).reshape(3, -1)
    return step(
        blas.address(dtype.letter + "gemm"), flag, flag, size, size, size, one, a, size, b, size, one, c, size, 1, 1
    )
