"""The command build."""

from dataclasses import replace
from pathlib import Path

from dlalang.arrays.stacks import stackable
from dlalang.cli.command import Arguments, Command, options_of, parse_values
from dlalang.cli.output import show
from dlalang.dtypes import DType
from dlalang.engine.results import plain
from dlalang.errors import InputError
from dlalang.library import routines
from dlalang.library.package import Package
from dlalang.library.stacks import stack_name
from dlalang.notices import overall_progress
from dlalang.predict import estimators
from dlalang.report.tables import Table, assignments
from dlalang.sources.opening import open_source
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.sources.tensors import TensorSource
from dlalang.tuning import tables
from dlalang.tuning.size_classes import SQUARE

_COMPILING = 0.1
"""Its time, beside that of the tuning."""
_ABOUT_TASKS = (
    "A call takes the first row that its threads allow, and passes over tasks while another thread runs.\n"
    "Speeds are predicted, and those of tasks simulated for about 2, 8 or 32 cores."
)


def build(arguments: Arguments) -> None:
    spelled = arguments.types.split(",")
    dtypes = list(
        dict.fromkeys(
            DType.of(name) for word in spelled for name in (word if not word.strip("sdcz") and word else [word])
        )
    )
    options = options_of(arguments)
    if not arguments.thorough:
        options = replace(options, rough=True, estimator=estimators.ROUGH)
    values = {
        word.rpartition("=")[0]: parse_values(*word.rpartition("=")[::2]) for word in arguments.sources if "=" in word
    }
    names = [word for word in arguments.sources if "=" not in word] or list(routines.library_cases().values())
    targets = [open_source(name, replace(options, dtype=dtype)) for dtype in dtypes for name in dict.fromkeys(names)]
    if len({target.name for target in targets}) * len(dtypes) < len(targets):
        raise InputError("two of these operations have the same name")
    points, blocks = _points_and_blocks(values, {size for target in targets for size in target.sizes})
    stacks = _stacks(arguments.stacks or [], targets)
    package = Package(arguments.output, arguments.name, options.machine, arguments.lapack)
    package.check()
    weights = [len(target.sizes) or 1 for target in targets]
    tuned = []
    with overall_progress("building", (1 + _COMPILING) * sum(weights)) as advance:
        for target, weight in zip(targets, weights, strict=True):
            tuned.append(_table(target, points, blocks, arguments)._replace(stacks=stacks[target]))
            advance(weight)
        written = package.write(tuned)
    results = [
        {"function": table.function, "threads": row.threads}
        | (plain(row.result) if row.result else {"algorithm": str(row)})
        for table in tuned
        for row in table.rows
    ]
    rows = [[table.function, *_cells(row)] for table in tuned for row in table.rows]
    rows += [[stack_name(t.function, s), assignments(s), "", "a stack", ""] for t in tuned for s in t.stacks]
    headings = ["function", "tuned at", ">threads", "choice", ">GFLOP/s"]
    forwarded = routines.forwarded(tuned) if arguments.lapack else []
    content = {"setup": options.setup._asdict(), "results": results, "forwarded": forwarded}
    parts: list[Table | str] = [str(options.setup), Table(headings, rows)]
    if any(row.needs_rest for table in tuned for row in table.rows):
        parts.append(_ABOUT_TASKS)
    if forwarded:
        parts += ["\nforwarded to the underlying library:", *(f"  {case}" for case in forwarded)]
    show(arguments, content | {"files": list(map(str, written))}, [*parts, f"\nbuilt in {arguments.output}"])


def _cells(row: tables.Row) -> list[str]:
    speed = f"{row.result.gflops:.1f}" if row.result else ""
    return [assignments(row.size_class.typical), f"{row.threads}+", str(row), speed]


def _table(target: Source, points: tuple[int, ...], blocks: dict[str, int], arguments: Arguments) -> tables.Table:
    if isinstance(target, TensorSource):
        return tables.counted_table(target)
    assert isinstance(target, OperationSource)
    if arguments.lapack:
        routines.require_same_meaning(target)
    may_refer = not arguments.lapack or routines.may_use_reference(target.operation)
    return tables.tuned_table(target, points, blocks, may_refer and not arguments.no_reference)


def _stacks(words: list[str], targets: list[Source]) -> dict[Source, tuple[dict[str, int], ...]]:
    """A word serves each operation that has just its sizes."""
    found: dict[Source, list[dict[str, int]]] = {target: [] for target in targets}
    for word in words:
        pairs = [part.partition("=")[::2] for part in word.split(",") if part]
        if not all(value for _, value in pairs):
            raise InputError(f"--stack {word}: a build takes the sizes of one problem here, as in n=6,k=3")
        given = {name.strip(): parse_values(name, value) for name, value in pairs}
        takers = [target for target in targets if set(target.sizes) == given.keys()]
        if not takers or len(given) < len(pairs):
            known = "; ".join(dict.fromkeys(f"{target.name} has {', '.join(target.sizes)}" for target in targets))
            raise InputError(f"--stack {word}: name each size of an operation once, as in n=6,k=3 ({known})")
        for target in map(stackable, takers):
            target.candidates(sweep := Sweep.of(given))  # It checks them.
            rows = ({name: row[name] for name in target.sizes} for row in sweep.rows())
            found[target] += [sizes for sizes in rows if sizes not in found[target]]
    return {target: tuple(some) for target, some in found.items()}


def _points_and_blocks(values: dict[str, list[int]], sizes: set[str]) -> tuple[tuple[int, ...], dict[str, int]]:
    points = sorted({point for key, some in values.items() if sizes & set(key.split("=")) for point in some})
    blocks = {name: some for key, some in values.items() for name in key.split("=") if name not in sizes}
    if any(len(some) > 1 for some in blocks.values()) or len(points) > 100 or any(point < 1 for point in points):
        raise InputError("give one value for a block size, and up to 100 positive sizes to tune at")
    return tuple(points) or SQUARE, {name: some[0] for name, some in blocks.items()}


_OPTIONS = (
    (
        "sources",
        {
            "nargs": "*",
            "metavar": "TARGET",
            "help": "operations (default: those of --lapack); n=100,1000 sets the sizes to tune at",
        },
    ),
    ("--dtype", {"dest": "types", "default": "d", "help": "one or more of s, d, c and z, as in d,z (default: d)"}),
    ("--lapack", {"action": "store_true", "help": "also export LAPACK's Fortran symbols"}),
    ("--no-reference", {"action": "store_true", "help": "never choose the underlying library's own routine"}),
    (
        "--stack",
        {
            "dest": "stacks",
            "action": "append",
            "metavar": "SIZES",
            "help": "also a function for many problems of these sizes, such as n=6,k=3; repeatable",
        },
    ),
    ("--thorough", {"action": "store_true", "help": "choose with the models of 'predict', which takes far longer"}),
    ("--output", {"type": Path, "default": Path("tuned"), "metavar": "FOLDER", "help": "default: tuned"}),
    ("--name", {"default": "dlalang", "help": "of the library and its header (default: dlalang)"}),
)
COMMANDS = {
    "build": Command(
        build,
        (*_OPTIONS, "--alg", "--threads", "--blas", "--no-verify", "--json"),
        "dlac build chol lu --dtype d,z --output tuned",
    )
}
