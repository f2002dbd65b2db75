"""A set-up: the processor, library and number of threads that a time is valid for."""

import os
from typing import Any, NamedTuple

import numpy as np

from dlalang.errors import InputError
from dlalang.native import blas as libraries
from dlalang.native import cpu

_MOST_THREADS = 1024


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


def thread_count(given: Any = None) -> int:
    origin = "the number of threads"
    if given is None:
        origin = next((name for name in ("DLALANG_THREADS", "OMP_NUM_THREADS") if os.environ.get(name)), "")
        if not origin:
            return len(cpu.allowed_cores())
        given = os.environ[origin].partition(",")[0].strip()
        given = int(given) if given.isdecimal() and len(given) < 9 else given
    if not isinstance(given, int | np.integer) or not 1 <= given <= _MOST_THREADS:
        raise InputError(f"{origin} is {given!r}: use a whole number from 1 to {_MOST_THREADS}")
    return int(given)
