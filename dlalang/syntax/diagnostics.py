"""Places in source text, and the errors that point at them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from dlalang.errors import InputError

MOST_SHOWN = 20
_WIDEST_EXCERPT = 160


class Source(NamedTuple):
    name: str
    text: str


class Span(NamedTuple):
    """The characters `start` to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


NOWHERE = Span(Source("<generated>", ""), 0, 0)


class Diagnostic(NamedTuple):
    span: Span
    message: str
    hint: str

    @property
    def severity(self) -> str:
        return "error"

    def __str__(self) -> str:
        span = self.span
        offset = span.column - 1
        line = span.source.text[span.start - offset :].partition("\n")[0]
        skipped = max(0, offset - _WIDEST_EXCERPT // 2) if len(line) > _WIDEST_EXCERPT else 0
        line, offset = line[skipped : skipped + _WIDEST_EXCERPT], offset - skipped
        shown = "".join(c if c.isprintable() else " " for c in line)
        carets = "^" * max(1, min(span.end - span.start, len(line) - offset))
        margin = " " * len(str(span.line))
        return (
            f"{span}: {self.severity}: {self.message}\n"
            f"  {span.line} | {shown}\n"
            f"  {margin} | {' ' * offset}{carets}\n"
            f"  hint: {self.hint}"
        )


class Caution(Diagnostic):
    """About a program that compiles, and is probably not what was meant."""

    __slots__ = ()

    @property
    def severity(self) -> str:
        return "warning"


class CompileError(InputError):
    """Everything that is wrong with a source, as `diagnostics`."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = sorted(set(diagnostics), key=lambda d: (d.span.source.name, d.span.start))
        shown = [str(diagnostic) for diagnostic in self.diagnostics[:MOST_SHOWN]]
        if len(self.diagnostics) > MOST_SHOWN:
            shown.append(f"... and {len(self.diagnostics) - MOST_SHOWN} more errors")
        super().__init__("\n".join(shown))

    def __reduce__(self) -> tuple[type["CompileError"], tuple[list[Diagnostic]]]:
        return type(self), (self.diagnostics,)


def error(span: Span, message: str, hint: str) -> CompileError:
    return CompileError([Diagnostic(span, message, hint)])


class Collector:
    """Lets a check go on after an error, so that one run reports several."""

    def __init__(self) -> None:
        self.diagnostics: list[Diagnostic] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except CompileError as caught:
            self.diagnostics += caught.diagnostics

    def finish(self) -> None:
        if self.diagnostics:
            raise CompileError(self.diagnostics)
