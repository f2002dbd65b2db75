"""The structures of runtime_c/contract/kernels.h as the kernels read them. Every field has eight bytes."""

from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import CHAR, INDEX, Operand, Value

FIELDS = {
    "dla_place": ("a", "b", "c", "reals"),
    "dla_step": ("first", "second"),
    "dla_ahead": ("next", "due", "end", "quota", "pace"),
    "dla_sweep": ("count", "first", "second"),
    "dla_tiles": (
        *("a", "b", "c", "rows", "columns", "batch", "batches", "steps", "step_count", "are_even", "is_padded"),
        *("run", "outer", "inner", "accumulate", "alpha", "ahead", "most_terms"),
    ),
    "dla_moves": (
        *("from", "to", "units", "unit_count", "rounds", "rows", "columns", "along", "across"),
        *("outer", "inner", "ahead"),
    ),
}

_BURST = 6


class Record(NamedTuple):
    kind: str
    pointer: Value

    @classmethod
    def parameter(cls, f: FunctionBuilder, kind: str) -> "Record":
        return cls(kind, f.parameter("job", INDEX.pointer()))

    def field(self, name: str) -> Value:
        return self.pointer[FIELDS[self.kind].index(name)]

    def set(self, f: FunctionBuilder, name: str, value: Operand) -> None:
        f.store(self.pointer, FIELDS[self.kind].index(name), value)

    def address(self, name: str) -> Value:
        """A field that points to bytes."""
        return self.field(name).cast(CHAR.pointer())

    def follow(self, name: str, kind: str) -> "Record":
        return Record(kind, self.field(name).cast(INDEX.pointer()))

    def element(self, number: Operand) -> "Record":
        return self._replace(pointer=self.pointer + low.value(number) * len(FIELDS[self.kind]))

    def held(self, f: FunctionBuilder) -> "Record":
        """With its address worked out once."""
        return self._replace(pointer=f.let("record", self.pointer))


class Ahead:
    """Prefetches a list of addresses, so many in each round of a kernel's work. Places in the list are addresses."""

    def __init__(self, f: FunctionBuilder, job: Record) -> None:
        self.f, self.record = f, job.follow("ahead", "dla_ahead").held(f)

    def start_round(self) -> None:
        record = self.record
        record.set(self.f, "due", low.minimum(record.field("due") + record.field("quota"), record.field("end")))

    def is_busy(self) -> Value:
        """Whether this round has more lines than can wait for its end, to be asked for at once."""
        return self.record.field("due") - self.record.field("next") > 8 * _BURST

    def some(self, lines: int, steps: int = 1) -> None:
        """For so many steps of a round. At a slow pace a line is asked for several times, which costs less than a
        branch that cannot be predicted. The list is padded, so this may go a little too far."""
        f, record = self.f, self.record
        place = f.let("place", record.field("next"))
        with f.when(place < record.field("due")):
            entry = f.let("entry", _whole(place))
            for line in range(lines):
                self._fetch(entry + 8 * line)
            record.set(f, "next", place + low.minimum(record.field("pace") * steps, 8 * lines))

    def finish_round(self) -> None:
        f, record = self.f, self.record
        start, due = f.let("start", record.field("next")), f.let("due", record.field("due"))
        with f.when(start < due):
            with f.loop("place", due, _whole(start), 8) as place:
                self._fetch(place)
            record.set(f, "next", due)

    def _fetch(self, place: Value) -> None:
        self.f.emit(low.Hint("prefetch_far", place.cast(INDEX.pointer())[0].cast(CHAR.pointer())))


def _whole(place: Value) -> Value:
    """The entry that a place lies in."""
    return low.binary(">>", place, 3) * 8
