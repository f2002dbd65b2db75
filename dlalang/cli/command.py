"""What commands share: their options, and the reading of `name=value`."""

import argparse
import cmath
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from dlalang import files, limits
from dlalang.dtypes import DType
from dlalang.errors import InputError, suggestion
from dlalang.native.cc import BACKENDS, default_backend
from dlalang.native.setup import Setup
from dlalang.native.threads import thread_count
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

Arguments = argparse.Namespace

_OPTIONS: dict[str, dict[str, Any]] = {
    "target": {
        "metavar": "TARGET",
        "help": "a .dla file, file.dla:name, an operation of the library, or an einsum string",
    },
    "values": {
        "nargs": "*",
        "metavar": "name=value",
        "help": "a size or block size: n=500, n=500,1000, n=56:4152:64 or a=b=c=400; or a scalar: alpha=2.5",
    },
    "--alg": {
        "action": "append",
        "metavar": "NAME",
        "help": "an algorithm, or a composition such as 'm1(n2)'; repeatable (default: all)",
    },
    "--family": {
        "action": "append",
        "metavar": "NAME",
        "help": "derived; or of a contraction: loops, fused, ttgt, tiled or file; repeatable",
    },
    "--kernel": {
        "action": "append",
        "metavar": "NAME",
        "help": "of the family loops: only those over dot, axpy, gemv, ger or gemm",
    },
    "--order": {
        "choices": ("C", "F"),
        "default": "C",
        "help": "the layout of an einsum string (default: C, row-major)",
    },
    "--dtype": {"default": "d", "help": "s, d, c or z (default: d)"},
    "--threads": {
        "type": int,
        "metavar": "N",
        "help": "default: DLALANG_THREADS, OMP_NUM_THREADS, or every allowed core",
    },
    "--blas": {
        "metavar": "NAME|PATH",
        "help": "embedded, openblas, blis, mkl, reference, or a file (default: DLALANG_BLAS, or embedded)",
    },
    "--backend": {"choices": BACKENDS, "help": "default: c, or jit without a C compiler"},
    "--reps": {"type": int, "metavar": "N", "help": "repetitions of each measurement"},
    "--stack": {"type": int, "metavar": "N", "help": "for a stack of N such problems"},
    "--raw": {"action": "store_true", "help": "keep the samples as they come, the disturbed ones too"},
    "--no-verify": {"action": "store_true", "help": "do not first try the algorithms on small problems"},
    "--estimator": {"metavar": "NAME", "help": "how the caches are accounted for; see docs/methods.md"},
    "--cache": {"metavar": "SIZES", "help": "cache sizes in place of the machine's, such as 6M or 32K,1M,32M"},
    "--setup": {"metavar": "TEXT", "help": "predict for the imported set-up whose description holds this text"},
    "--cores": {"type": int, "metavar": "N", "help": "simulate the algorithms as tasks(...) on N cores"},
    "--time-limit": {
        "type": float,
        "metavar": "SECONDS",
        "help": "for one run of a contraction's algorithm (default: 10)",
    },
    "--roofline": {"action": "store_true", "help": "make the picture a roofline"},
    "--trace": {
        "action": "store_true",
        "help": "also time every call inside the algorithm; accuracy then compares the estimators",
    },
    "--jobs": {"type": int, "metavar": "N", "help": "split the measurements into N jobs"},
    "--slurm": {
        "nargs": "?",
        "const": "",
        "metavar": "KEY=VALUE,...",
        "help": "run the jobs as a Slurm array, with these sbatch options",
    },
    "--json": {"action": "store_true", "help": "print one JSON object"},
    "--csv": {"action": "store_true", "help": "print the results as CSV"},
    "--plot": {"type": Path, "metavar": "FILE", "help": "also draw a picture: .png, .svg or .pdf"},
}
MACHINE = ("--dtype", "--threads", "--blas")
FORMATS = ("--json", "--csv")
CHOOSING = ("target", "values", "--alg", "--family", "--kernel", "--order", *MACHINE, "--backend", "--reps")
PREDICTING = ("--estimator", "--cache", "--setup", "--cores")
_ELSEWHERE = {
    "--cores": "it is for predictions, and --threads sets the threads here",
    "--raw": "it is for what is timed whole: run, accuracy and experiment",
}

Option = str | tuple[str, dict[str, Any]]
"""The name of a common option, or a command's own with its definition."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments: (--[\w-]+)", message)
        hint = suggestion(unknown[1], self._option_string_actions) if unknown else f"see '{self.prog} --help'"
        if unknown and "--threads" in self._option_string_actions:
            hint = _ELSEWHERE.get(unknown[1], hint)
        raise InputError(f"{message}; {hint}")


class Command(NamedTuple):
    action: Callable[[Arguments], int | None]
    options: Sequence[Option]
    example: str

    def parser(self, name: str, summary: str) -> argparse.ArgumentParser:
        parser = _Parser(
            prog=f"dlac {name}",
            description=summary[0].upper() + summary[1:] + ".",
            epilog=f"example:\n  {self.example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for option in self.options:
            flag, definition = (option, _OPTIONS[option]) if isinstance(option, str) else option
            parser.add_argument(flag, **definition)
        return parser

    def execute(self, name: str, summary: str, words: Sequence[str]) -> int:
        absent = Arguments(
            **{flag.lstrip("-").replace("-", "_"): rule.get("default") for flag, rule in _OPTIONS.items()}
        )
        arguments = self.parser(name, summary).parse_intermixed_args(words)
        arguments = Arguments(**vars(absent) | vars(arguments), words=[name, *words])
        if arguments.json and arguments.csv:
            raise InputError("--json and --csv exclude each other")
        return self.action(arguments) or 0


def options_of(arguments: Arguments) -> Options:
    if arguments.time_limit is not None and not 0 < arguments.time_limit < 1e6:
        raise InputError(f"the time limit is {arguments.time_limit}: give a positive number of seconds")
    return Options(
        DType.of(arguments.dtype),
        thread_count(arguments.threads),
        arguments.blas,
        arguments.backend or default_backend(),
        tuple(arguments.alg or ()),
        arguments.reps,
        arguments.estimator,
        _split(arguments.family),
        _split(arguments.kernel),
        tuple(map(_byte_count, arguments.cache.split(","))) if arguments.cache else (),
        arguments.time_limit,
        _stored_setup(arguments.setup, arguments.threads) if arguments.setup else None,
        bool(arguments.raw),
        not arguments.no_verify,
        cores=arguments.cores,
    )


def target_of(arguments: Arguments) -> Source:
    """With the values of its scalars."""
    source = open_source(arguments.target, options_of(arguments), arguments.order)
    given = {name: text for name, text in _settings(arguments).items() if name in source.scalar_inputs}
    return source.taking_scalars({name: _number(name, text) for name, text in given.items()})[0]


def _settings(arguments: Arguments) -> dict[str, str]:
    settings: dict[str, str] = {}
    for word in arguments.values or ():
        names, _, value = files.plain(word).rpartition("=")
        if not all(name.isidentifier() for name in names.split("=")):
            raise InputError(f"'{word}' is not of the form name=value, such as n=1000")
        if names in settings:
            raise InputError(f"{names} is set twice")
        settings[names] = value
    return settings


def _number(name: str, text: str) -> complex:
    with suppress(ValueError):
        if cmath.isfinite(number := complex(re.sub("i$", "j", text.strip()))):
            return number
    raise InputError(f"{name}={text} is not one finite number, such as 2.5 or 1+2j")


def sweep_of(arguments: Arguments, target: Source, inferred: dict[str, int] | None = None) -> Sweep:
    """`inferred` are sizes that input files have."""
    settings = _settings(arguments).items()
    values = {names: parse_values(names, text) for names, text in settings if names not in target.scalar_inputs}
    given = Sweep.of(values).columns
    for name, size in (inferred or {}).items():
        if name in given and (given[name] != size).any():
            raise InputError(f"the input has {name}={size}, which contradicts the command line: leave {name} out")
    return Sweep.of({name: size for name, size in (inferred or {}).items() if name not in given} | values)


def parse_values(name: str, text: str) -> list[int]:
    """A number, an inclusive range `first:last:step`, or a list of either."""
    ranges = []
    for part in text.split(","):
        form = re.fullmatch(r"\s*([+-]?\d{1,30})(?::(\d{1,30})(?::(\d{1,30}))?)?\s*", part, re.ASCII)
        if not form:
            raise InputError(
                f"{name}={text} is not a whole number, a list such as 500,1000 or a range such as 56:4152:64"
            )
        first, last, step = int(form[1]), int(form[2] or form[1]), int(form[3] or 1)
        if step < 1 or last < first:
            raise InputError(f"the range {name}={part} is empty: write first:last:step, with a positive step")
        ranges.append(range(first, last + 1, step))
    return list(islice(chain(*ranges), limits.RANGE + 1))


def _split(words: Sequence[str] | None) -> tuple[str, ...]:
    return tuple(part for word in words or () for part in word.split(","))


def _byte_count(text: str) -> int:
    form = re.fullmatch(r"(\d{1,12}(?:\.\d+)?)\s*([KMG]?)(?:I?B)?", text.strip().upper(), re.ASCII)
    size = int(float(form[1]) * 1024 ** " KMG".index(form[2] or " ")) if form else 0
    if not 1024 <= size <= 4 << 30:
        raise InputError(f"'{text}' is not a cache size from 1K to 4G, such as 32K or 6M")
    return size


def _stored_setup(text: str, threads: int | None) -> Setup:
    from dlalang.models.store import all_stores

    known = [store.setup for store in all_stores() if threads in (None, store.setup.threads)]
    matching = [setup for setup in known if text.lower() in str(setup).lower()]
    if len(matching) != 1:
        listing = "".join(f"\n  {setup}" for setup in matching or known) or " none; use 'dlac models import'"
        raise InputError(f"'{text}' matches {len(matching)} set-ups. The stored ones are:{listing}")
    return matching[0]
