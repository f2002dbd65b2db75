"""The eight parameters of the model generator."""

from dataclasses import dataclass, replace

from dlalang.errors import InputError

CHOICES = {"grid": ("chebyshev", "cartesian"), "statistic": ("median", "min"), "measure": ("average", "max", "p90")}
_RANGES = {
    "overfitting": (0, 4),
    "oversampling": (1, 20),
    "repetitions": (1, 1000),
    "bound": (0, 1),
    "width": (1, 1 << 20),
}


@dataclass(frozen=True)
class Config:
    overfitting: int = 0
    """Degrees beyond the kernel's complexity, in each size."""
    oversampling: int = 2
    """Points in each size beyond those that determine the polynomial."""
    grid: str = "chebyshev"
    repetitions: int = 5
    statistic: str = "median"
    """Whose fit decides on refinement."""
    measure: str = "average"
    """How the errors at the points are combined."""
    bound: float = 0.02
    """The error at which refinement stops."""
    width: int = 32
    """Domains this narrow are not split."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}: use {' or '.join(choices)}")
        for name, (least, most) in _RANGES.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} is {getattr(self, name)}: use a value from {least} to {most}")

    @classmethod
    def dissertation(cls, kernel: str, threads: int) -> "Config":
        """The defaults of Peise's dissertation, which were chosen for quiet machines."""
        config = cls(2, 4, "chebyshev", 10, "min", "max", 0.01, 32 if threads == 1 else 64)
        return replace(config, overfitting=0, width=64 if threads == 1 else 256) if kernel == "gemm" else config
