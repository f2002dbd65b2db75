"""The commands of the measurement lab: sample, experiment and report."""

from pathlib import Path
from typing import Any

from dlalang import files
from dlalang.blocked.checked import Algorithm
from dlalang.cli import console
from dlalang.cli.command import CHOOSING, FORMATS, Arguments, Command, sweep_of, target_of
from dlalang.cli.output import show
from dlalang.engine.predicting import predict
from dlalang.engine.records import content_of
from dlalang.errors import Error, InputError, suggestion
from dlalang.experiments import definition, runner, samples, stored
from dlalang.experiments.fanout import Fanout
from dlalang.experiments.template import template
from dlalang.native.setup import Setup
from dlalang.native.threads import thread_count
from dlalang.report import plots
from dlalang.report.page import page, section
from dlalang.report.partitions import diagram
from dlalang.report.results import experiment_table, usual_metric
from dlalang.report.series import chart_of, experiment_points
from dlalang.sources.opening import open_source
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options


def sample(arguments: Arguments) -> int:
    from dlalang.experiments.sampling import sample_script

    path = None if arguments.file in (None, "-") else Path(arguments.file)
    return sample_script(path, arguments.blas, thread_count(arguments.threads))


def experiment(arguments: Arguments) -> None:
    if arguments.new:
        _start_file(arguments)
        return
    if not arguments.file:
        raise InputError("name an experiment file, or write one with: dlac experiment study.toml --new dgemm")
    if arguments.plot:
        plots.require_format(arguments.plot)
    loaded = definition.read(arguments.file)
    given = {"threads": arguments.threads, "blas": arguments.blas, "repetitions": arguments.reps}
    given["raw"] = arguments.raw or None
    loaded = definition.checked(
        loaded.settings | {key: value for key, value in given.items() if value is not None}, loaded.folder
    )
    output = arguments.output or Path(arguments.file.stem + ".samples.jsonl")
    results = samples.summarise(runner.run(loaded, output, Fanout.of(arguments.jobs, arguments.slurm)))
    known = list(dict.fromkeys(name for record in results for name in record["metrics"]))
    metric = arguments.metric or usual_metric(results)
    if metric not in known:
        raise InputError(f"these samples have no metric '{metric}': {suggestion(metric, known)}")
    setups = list(dict.fromkeys(str(Setup(**record["setup"])) for record in results))
    show(arguments, {"experiment": loaded.name, "results": results}, [*setups, experiment_table(results, metric)])
    console.tell(f"the samples are in {output}")
    if arguments.plot:
        plots.save(_figure(arguments, results, metric, f"{loaded.name} on {setups[0]}"), arguments.plot)


def _figure(arguments: Arguments, results: list[dict[str, Any]], metric: str, title: str) -> Any:
    chart = chart_of(experiment_points(results))
    if not arguments.roofline:
        return plots.chart_figure(chart, metric, title)
    from dlalang.measure.peaks import copy_gigabytes
    from dlalang.native.setup import Machine

    placed = {name: [m for _, m in some if m.get("intensity", {}).get("median")] for name, _, some, _ in chart.lines}
    points = {
        name: [(m["intensity"]["median"], m["gflops"]["median"]) for m in some] for name, some in placed.items() if some
    }
    if not points:
        raise InputError("a roofline needs routines whose flops and operands are known")
    peak = max(m["gflops"]["median"] / m["efficiency"]["median"] for some in placed.values() for m in some)
    title += f"\nMeasured medians, at {plots.extent(experiment_points(results))}"
    return plots.roofline_figure(points, peak, copy_gigabytes(Machine.of(arguments.blas, 1)), title)


def _start_file(arguments: Arguments) -> None:
    text = template([name for word in arguments.new for name in word.split(",")])
    if arguments.file is None:
        print(text, end="")
    elif arguments.file.exists():
        raise InputError(f"{arguments.file} exists already: choose another name")
    else:
        files.write_text(arguments.file, text)
        console.tell(f"wrote {arguments.file}")


def report(arguments: Arguments) -> None:
    words = [arguments.target, *arguments.values]
    if arguments.target.endswith((".json", ".jsonl")):
        found = [stored.read(Path(word)) for word in words]
    else:
        target = target_of(arguments)
        content = content_of(target, predict(target, sweep_of(arguments, target))) | {"source": arguments.target}
        found = [stored.of_content(f"{target.name}, predicted", content)]
    sections = [
        section(title, points, [diagram for target in targets for diagram in _diagrams(*target)])
        for title, points, targets in found
    ]
    files.write_text(arguments.output, page(sections))
    print(f"wrote {arguments.output}")


def _diagrams(source: str, names: list[str]) -> list[str]:
    """Of the blocked algorithms among these, if their source can still be found."""
    try:
        target = open_source(source, Options())
        waiting = list(target.choosing(names).variants()) if isinstance(target, OperationSource) else []
    except Error as error:
        console.tell(f"no diagrams for '{source}': {str(error).splitlines()[0]}")
        return []
    for variant in waiting:
        waiting += variant.parts
    return [
        diagram(solver)
        for solver in dict.fromkeys(variant.solver for variant in waiting)
        if isinstance(solver, Algorithm)
    ]


_EXPERIMENT = (
    ("file", {"nargs": "?", "type": Path, "metavar": "FILE", "help": "the experiment, in TOML"}),
    ("--new", {"nargs": "+", "metavar": "ROUTINE", "help": "write a starting file for these routines or operations"}),
    (
        "--output",
        {
            "type": Path,
            "metavar": "FILE",
            "help": "for the samples (default: NAME.samples.jsonl); an existing one is resumed",
        },
    ),
    ("--metric", {"help": "gflops, seconds, cycles, efficiency, bandwidth, intensity, or a counter"}),
)
_REPORT = (
    ("target", {"metavar": "SOURCE", "help": "files of samples or of --json output, or a TARGET to predict"}),
    ("--output", {"type": Path, "default": Path("report.html"), "metavar": "FILE", "help": "default: report.html"}),
)
COMMANDS = {
    "sample": Command(
        sample,
        (
            ("file", {"nargs": "?", "metavar": "FILE", "help": "a Sampler script (default: standard input)"}),
            "--threads",
            "--blas",
        ),
        "echo 'dgemm N N 100 100 100 1 [10000] 100 [10000] 100 1 [10000] 100' | dlac sample",
    ),
    "experiment": Command(
        experiment,
        (*_EXPERIMENT, "--threads", "--blas", "--reps", "--raw", "--jobs", "--slurm", *FORMATS, "--plot", "--roofline"),
        "dlac experiment study.toml --new dgemm dtrsm\n  dlac experiment study.toml --plot study.png",
    ),
    "report": Command(
        report, (*_REPORT, *CHOOSING[1:]), "dlac report chol n=100:2000:100\n  dlac report study.samples.jsonl"
    ),
}
