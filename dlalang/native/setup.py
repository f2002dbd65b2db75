"""A set-up: the processor, library and number of threads that a time is valid for."""

from typing import NamedTuple

from dlalang.native import blas as libraries
from dlalang.native import cpu
from dlalang.native.threads import thread_count


class Setup(NamedTuple):
    cpu: str
    blas: str
    threads: int

    def __str__(self) -> str:
        return f"{self.cpu}, {self.blas}, {self.threads} thread{'s' * (self.threads != 1)}"


class Machine(NamedTuple):
    """This machine, with one library and a number of threads."""

    blas: libraries.Blas
    threads: int

    @classmethod
    def of(cls, blas: str | None = None, threads: int | None = None) -> "Machine":
        count = thread_count(threads)
        return cls(libraries.load(blas), count)

    @property
    def setup(self) -> Setup:
        return Setup(cpu.host().name, self.blas.description, self.threads)
