"""An interpreter for the input protocol of the ELAPS Sampler. docs/lab.md describes it."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Ints
from dlalang.errors import Error, InputError, suggestion
from dlalang.experiments import helpers
from dlalang.experiments.binding import bind, element_type
from dlalang.experiments.routines import Parameter, Routine, routine
from dlalang.kernels.isa import LINE
from dlalang.measure import counters, sampler
from dlalang.measure.memory import aligned
from dlalang.measure.pinning import pinned
from dlalang.native import cpu
from dlalang.native.setup import Machine

_COMMANDS = ("go", "free", "set_counters", "info", "print", "dmalloc", "doffset", "{omp", "{seq")


class _Buffer(NamedTuple):
    memory: Array
    parent: str = ""


class _Info(NamedTuple):
    """A call's `info` is copied right after it, since later calls may use the same memory."""

    routine: Routine
    line: int
    source: Array
    copy: Array

    def saving(self) -> list[sampler.Step]:
        return sampler.Region.of(self.copy).steps("restore", self.source.ctypes.data)


@dataclass
class _Item:
    """A call, or a region with a group of calls for each piece of work."""

    line: int
    groups: list[list[sampler.Step]] = field(default_factory=list)
    silent: bool = True
    is_region: bool = False
    infos: list[_Info] = field(default_factory=list)


class Interpreter:
    def __init__(
        self, machine: Machine, write: Callable[[str], None], tell: Callable[[str], None], watch: Ints
    ) -> None:
        """`watch` has room for the place of the running call, then for the line of each call of a batch."""
        self.machine, self.write, self.tell = machine, write, tell
        self.watch = watch
        self.buffers: dict[str, _Buffer] = {}
        self.pool, self.pool_used = np.zeros(0, np.uint8), 0
        self.queue: list[_Item] = []
        self.depth = 0
        """1 in a parallel region, 2 in one of its sequential groups."""
        self.counters: list[tuple[str, int]] = []
        self.line, self.errors = 0, 0

    def run(self, lines: Iterable[str]) -> int:
        """Gives the number of errors. A faulty line is dropped, and the rest goes on."""
        for self.line, text in enumerate(lines, 1):
            words = text.partition("#")[0].split()
            try:
                if words and not self.command(*words):
                    self.enqueue(words, silent=text[0].isspace())
            except Error as error:
                self.complain(self.line, str(error))
        self.go()
        return self.errors

    def complain(self, line: int, message: str) -> None:
        self.errors += 1
        self.tell(f"{line}: error: {message}")

    def warn(self, message: str) -> None:
        self.tell(f"{self.line}: warning: {message}")

    def command(self, word: str, *rest: str) -> bool:
        if typed := re.fullmatch("([isdcz]?)(malloc|offset)", word):
            (self.allocate if typed[2] == "malloc" else self.offset)(
                typed[1], *self.counted(word, rest, 2 + (typed[2] == "offset"))
            )
        elif word == "go":
            self.go()
        elif word == "free":
            self.free(*self.counted(word, rest, 1))
        elif word == "set_counters":
            self.set_counters(rest)
        elif word in ("{omp", "{seq", "}"):
            self.region(word)
        elif word == "info":
            self.tell(f"{self.line}: {self.routine(*self.counted(word, rest, 1))}")
        elif word == "print":
            self.write("".join(part + " " for part in rest) + "\n")
        else:
            return False
        return True

    def counted(self, name: str, words: tuple[str, ...], count: int) -> tuple[str, ...]:
        if len(words) < count:
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(words)}")
        if len(words) > count:
            self.warn(f"{name} takes {count} argument{'s' * (count != 1)}; the rest is ignored")
        return words[:count]

    def buffer(self, name: str) -> Array:
        if name not in self.buffers:
            raise InputError(f"there is no buffer '{name}': {suggestion(name, self.buffers)}")
        return self.buffers[name].memory

    def require_new(self, name: str) -> None:
        if name in self.buffers or not name[0].isalpha():
            raise InputError(f"'{name}' cannot name a buffer: a name is new and starts with a letter")

    def allocate(self, letter: str, name: str, count: str) -> None:
        self.require_new(name)
        self.buffers[name] = _Buffer(_random_memory(_count(count), helpers.element_type(letter, self.machine.blas)))

    def offset(self, letter: str, old: str, count: str, new: str) -> None:
        self.require_new(new)
        memory, start = (self.buffer(old), _count(count) * helpers.element_type(letter, self.machine.blas).itemsize)
        if start > len(memory):
            raise InputError(f"the offset {count} lies past the end of {old}")
        self.buffers[new] = _Buffer(memory[start:], old)

    def free(self, name: str) -> None:
        """Calls in the queue keep their memory."""
        self.buffer(name)
        gone = {name}
        for other, buffer in list(self.buffers.items()):
            if other in gone or buffer.parent in gone:
                gone.add(other)
                del self.buffers[other]

    def set_counters(self, names: tuple[str, ...]) -> None:
        for name in names:
            counters.require_known(name)
        for _, descriptor in self.counters:
            os.close(descriptor)
        self.counters = [(name, opened) for name in names if (opened := counters.open_counter(name)) is not None]

    def region(self, word: str) -> None:
        if word != "{omp" and not self.depth:
            raise InputError(f"'{word}' stands outside a parallel region: open one with {{omp")
        if self.depth >= (depth := {"{omp": 1, "{seq": 2, "}": 3}[word]):
            self.warn(f"this closes the {word} that was open")
        if word == "{omp":
            self.queue.append(_Item(self.line, is_region=True))
        elif word == "{seq":
            self.queue[-1].groups.append([])
        self.depth = self.depth - 1 if word == "}" else depth

    def routine(self, name: str) -> Routine:
        return helpers.helper(name) or routine(name, (*_COMMANDS, *helpers.NAMES))

    def lookup(self, word: str, parameter: Parameter) -> Array:
        """Scratch operands of a call lie one after the other, from the front of a pool that all calls share."""
        if not word.startswith("["):
            return self.buffer(word)
        if not word.endswith("]"):
            raise InputError(f"'{word[:40]}' is not a scratch operand such as [100]")
        kind, start = element_type(parameter.kind, self.machine.blas), self.pool_used
        end = start + _count(word[1:-1] or "0") * kind.itemsize
        if end > len(self.pool):
            grown = _random_memory(max(end, 2 * len(self.pool)) // kind.itemsize + LINE, kind)
            grown[: len(self.pool)] = self.pool
            self.pool = grown
        self.pool_used = -(-end // LINE) * LINE
        return self.pool[start:end]

    def enqueue(self, words: list[str], silent: bool) -> None:
        called, blas, line = self.routine(words[0]), self.machine.blas, self.line
        arguments = self.counted(called.name, tuple(words[1:]), len(called.parameters))
        pool = info = None
        while pool is not self.pool:  # If the pool has grown meanwhile, all operands go into the new one.
            pool, self.pool_used = self.pool, 0
            if helpers.helper(called.name):
                step = helpers.bind_helper(
                    called, arguments, blas, self.lookup, lambda message: self.complain(line, message)
                )
            else:
                step, info = bind(called, arguments, blas, self.lookup)
        if not self.depth:
            self.queue.append(_Item(line))
        item = self.queue[-1]
        item.groups += [[]] * (self.depth < 2)
        item.groups[-1].append(step)
        item.silent = silent
        if info is not None:
            item.infos.append(_Info(called, line, info, np.zeros(1, blas.integer)))

    def go(self) -> None:
        if self.depth:
            self.warn("a region was left open")
        queue, self.queue, self.depth = [item for item in self.queue if any(item.groups)], [], 0
        if not queue:
            return
        steps: list[sampler.Step] = []
        places, lines = list[int](), list[int]()
        for item in queue:
            places.append(len(steps))
            steps.append(sampler.grouped(item.groups, self.machine.threads) if item.is_region else item.groups[0][0])
            steps += [step for info in item.infos for step in info.saving()]
            lines += [item.line] * (len(steps) - len(lines))
        self.watch[1 : 1 + len(lines)] = lines[: len(self.watch) - 1]
        refusals: dict[int, tuple[str, int]] = {}

        def note(name: str, argument: int) -> None:
            refusals.setdefault(int(self.watch[0]), (name, argument))

        with pinned(self.machine), self.machine.blas.noting_refusals(note):
            descriptors = [descriptor for _, descriptor in self.counters]
            ticks, _, events = sampler.sample(sampler.table_of(steps), range(len(steps)), descriptors, self.watch[:1])
        self.watch[0] = -1
        valid = [
            (item, place) for item, place in zip(queue, places, strict=True) if self.judge(item, refusals.get(place))
        ]
        self.write("".join(self.row(ticks[place], events[place]) for item, place in valid if not item.silent))

    def judge(self, item: _Item, refusal: tuple[str, int] | None) -> bool:
        """Whether the library took all calls of the item. A refused call has no time."""
        refused = [info for info in item.infos if info.copy[0] < 0]
        for called, line, _, (value,) in refused:
            names = called.kernel_words()
            name = f" ({names[-value - 1]})" if -value <= len(names) else ""
            self.complain(line, f"{called.name} refused its argument {-value}{name}")
        if refusal and not refused:
            self.complain(item.line, "{} refused its argument {}".format(*refusal))
        for called, line, _, (value,) in item.infos:
            if value > 0:
                self.tell(f"{line}: warning: {called.name} gave info = {value}, and may have stopped early")
        return not (refused or refusal)

    def row(self, ticks: int, events: Ints) -> str:
        names = [name for name, _ in self.counters]
        counted = counters.counted(names, events.tolist())
        return "\t".join(map(str, (ticks, *(counted.get(name, "nan") for name in names)))) + "\n"


def _count(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise InputError(f"'{word[:40]}' is not a number of elements")
    return int(word)


def _random_memory(count: int, dtype: np.dtype[np.generic]) -> Array:
    cpu.require_memory(2 * count * dtype.itemsize, "this buffer")
    memory = aligned((count,), dtype)
    memory[:] = helpers.random_values(count, dtype)
    return memory.view(np.uint8)
