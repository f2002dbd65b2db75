"""The command explain."""

from pathlib import Path

from dlalang import files
from dlalang.cli.command import CHOOSING, PREDICTING, Arguments, Command, sweep_of, target_of
from dlalang.cli.output import heading, show
from dlalang.engine import explaining
from dlalang.engine.records import content_of
from dlalang.errors import InputError
from dlalang.report import plots
from dlalang.report.explanations import dot_text, explanation, legend
from dlalang.report.tables import assignments


def explain(arguments: Arguments) -> None:
    target = target_of(arguments)
    sweep = sweep_of(arguments, target)
    sweep.only("explain")
    if arguments.plot:
        plots.require_format(arguments.plot)
    if target.is_nest and (arguments.dot or arguments.roofline):
        raise InputError("--dot and --roofline are for blocked algorithms")
    records = explaining.explain(target, sweep)
    if arguments.dot == "-":
        print(dot_text(records), end="")
    else:
        parts = (part for record in records for part in explanation(record))
        content = content_of(target, records)
        show(arguments, content, [*heading(content), *parts, *legend(records)])
    if arguments.dot not in (None, "-"):
        files.write_text(Path(arguments.dot), dot_text(records))
    if arguments.plot and arguments.roofline:
        from dlalang.measure.peaks import copy_gigabytes

        peak = target.options.peak
        points = {
            f"{r['algorithm']}: {k['kernel']}": [(k["flops"] / k["bytes"], k["flops"] / k["seconds"] / 1e9)]
            for r in records
            for k in r["kernels"]
            if k["flops"]
        }
        title = f"Predicted rates of the kernels of {target.name}, at {assignments(sweep.only('explain'))}"
        plots.save(plots.roofline_figure(points, peak, copy_gigabytes(target.options.machine), title), arguments.plot)
    elif arguments.plot and (scheduled := [record for record in records if "schedule" in record]):
        plots.save(plots.schedule_figure(scheduled), arguments.plot)
    elif arguments.plot:
        plots.save(plots.kernel_figure(records), arguments.plot)


_DOT = (
    "--dot",
    {
        "nargs": "?",
        "const": "-",
        "metavar": "FILE",
        "help": "the dependency graph as DOT, by default on standard output",
    },
)
COMMANDS = {
    "explain": Command(
        explain,
        (*CHOOSING, *PREDICTING, "--json", "--plot", "--roofline", _DOT),
        "dlac explain chol --alg chol2 n=1000 b=128 --dot chol2.dot",
    )
}
