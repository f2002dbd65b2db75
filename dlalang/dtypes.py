"""The four data types of BLAS."""

from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlalang.errors import DataTypeError

Array = NDArray[Any]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


class DType(Enum):
    S = "s"
    D = "d"
    C = "c"
    Z = "z"

    @classmethod
    def of(cls, spelling: Any) -> "DType":
        """From a BLAS letter or anything that NumPy takes for a type."""
        if isinstance(spelling, DType):
            return spelling
        if isinstance(spelling, str) and spelling in ("s", "d", "c", "z"):
            return cls(spelling)
        try:
            return _FROM_NUMPY[np.dtype(spelling).type]
        except (KeyError, TypeError, SyntaxError):
            raise DataTypeError(
                f"the data type is {spelling}; use s (float32), d (float64), c (complex64) or z (complex128)"
            ) from None

    @property
    def letter(self) -> str:
        return self.value

    @property
    def is_complex(self) -> bool:
        return self.value in "cz"

    @property
    def real(self) -> "DType":
        return DType.S if self.value in "sc" else DType.D

    @property
    def numpy(self) -> np.dtype[Any]:
        return _TO_NUMPY[self.value]

    @property
    def itemsize(self) -> int:
        return self.numpy.itemsize

    @property
    def eps(self) -> float:
        """The unit roundoff, as LAPACK defines it."""
        return float(np.finfo(self.numpy).eps) / 2

    @property
    def flop_factor(self) -> int:
        """Real operations per operation on this type."""
        return 4 if self.is_complex else 1


_TO_NUMPY: dict[str, np.dtype[Any]] = {
    "s": np.dtype("f4"),
    "d": np.dtype("f8"),
    "c": np.dtype("c8"),
    "z": np.dtype("c16"),
}
_FROM_NUMPY = {dtype.type: DType(letter) for letter, dtype in _TO_NUMPY.items()}
