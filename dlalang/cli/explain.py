"""The command explain."""

from pathlib import Path

from dlalang import files
from dlalang.api.blocked_target import BlockedTarget
from dlalang.api.contraction_target import ContractionTarget
from dlalang.api.explaining import explain_blocked, explain_contraction
from dlalang.cli.command import CHOOSING, PREDICTING, Arguments, Command, sweep_of, target_of
from dlalang.cli.output import show
from dlalang.errors import InputError
from dlalang.report import plots
from dlalang.report.explanations import dot_text, explanation


def explain(arguments: Arguments) -> None:
    target, sweep = target_of(arguments), sweep_of(arguments)
    sweep.only("explain")
    if arguments.plot:
        plots.require_format(arguments.plot)
    if isinstance(target, BlockedTarget):
        records = explain_blocked(target, target._candidates(sweep))
    elif arguments.dot or arguments.roofline:
        raise InputError("--dot and --roofline are for blocked algorithms")
    else:
        assert isinstance(target, ContractionTarget)
        records = explain_contraction(target, target._candidates(sweep))
    records.sort(key=lambda record: record["seconds"])
    setup = target._options.setup
    if arguments.dot == "-":
        print(dot_text(records), end="")
    else:
        parts = (part for record in records for part in explanation(record))
        show(arguments, {"setup": setup._asdict(), **target._about(), "results": records}, [str(setup), *parts])
    if arguments.dot not in (None, "-"):
        files.write_text(Path(arguments.dot), dot_text(records))
    if arguments.plot and arguments.roofline:
        from dlalang.measure.peaks import copy_gigabytes

        peak = target._options.catalogue.profile().peak * 8 / target._options.dtype.real.itemsize
        points = {
            f"{r['algorithm']}: {k['kernel']}": [(k["flops"] / k["bytes"], k["flops"] / k["seconds"] / 1e9)]
            for r in records
            for k in r["kernels"]
            if k["flops"]
        }
        plots.save(plots.roofline_figure(points, peak, copy_gigabytes(target._options.machine)), arguments.plot)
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
