"""The commands about time: predict, run, tune and accuracy."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dlalang.cli import console
from dlalang.cli.command import CHOOSING, FORMATS, PREDICTING, Arguments, Command, sweep_of, target_of
from dlalang.cli.output import heading, show
from dlalang.dtypes import Array
from dlalang.engine.predicting import predict
from dlalang.engine.records import content_of
from dlalang.engine.results import plain
from dlalang.errors import InputError
from dlalang.report.explanations import trace_tables
from dlalang.report.results import agreement, comparison_table, failures, result_table, tuning_table
from dlalang.report.tables import Table
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

Content = dict[str, Any]


def _predict(arguments: Arguments) -> Content:
    if arguments.stack is not None:
        return _of_stack(arguments)
    target = target_of(arguments)
    return content_of(target, predict(target, sweep_of(arguments, target)))


# The other commands need the compiler. `predict` starts sooner without it, so they import it themselves.


def _of_stack(arguments: Arguments) -> Content:
    from dlalang.arrays import stacks

    if arguments.cores:
        raise InputError("--cores simulates the tasks of one problem: leave out --stack")
    target, ask = target_of(arguments), stacks.run if arguments.words[0] == "run" else stacks.predict
    return content_of(target, ask(target, sweep_of(arguments, target), arguments.stack)) | {"stack": arguments.stack}


def _tune(arguments: Arguments) -> Content:
    from dlalang.arrays.keeping import keep
    from dlalang.tuning.choosing import outcome
    from dlalang.tuning.rivals import rivals

    target = target_of(arguments)
    found = outcome(target, sweep := sweep_of(arguments, target))
    keep(target, sweep, found.winners)
    others = [
        plain(rival) | {"problem": number, "rank": rank}
        for number, some in enumerate(rivals(target, found))
        for rank, rival in enumerate(some, 2)
    ]
    return content_of(target, found.winners) | {"rivals": others}


def _accuracy(arguments: Arguments) -> Content:
    from dlalang.engine.running import accuracy

    target = target_of(arguments)
    sweep = sweep_of(arguments, target)
    traces = _traced(arguments, target, sweep, {})
    return {**content_of(target, []), **plain(accuracy(target, sweep)), **traces}


def _traced(arguments: Arguments, target: Source, sweep: Sweep, inputs: dict[str, Array]) -> Content:
    if not arguments.trace:
        return {}
    from dlalang.engine.tracing import trace_calls

    return {"traces": trace_calls(target, sweep, inputs, compare=arguments.words[0] == "accuracy")}


def _run(arguments: Arguments) -> Content:
    from dlalang.cli import data_files
    from dlalang.engine import running

    if arguments.stack is not None:
        if arguments.input or arguments.output or arguments.trace:
            raise InputError("--stack takes no --input, --output or --trace: for your own stacks, call from Python")
        return _of_stack(arguments)
    target = target_of(arguments)
    inputs = {name: data_files.read(path, name) for name, path in _files("--input", arguments.input, target.reads)}
    outputs = dict(_files("--output", arguments.output, target.writes))
    for path in outputs.values():
        data_files.require_writable(path)
    for name, array in inputs.items():
        if len(target.shapes[name]) == 1 and array.ndim == 2 and 1 in array.shape:  # Text files know only matrices.
            inputs[name] = array.ravel()
        elif name in target.scalar_inputs and array.size == 1:
            inputs[name] = array.reshape(())
    sweep = sweep_of(arguments, target, target.sizes_of({name: array.shape for name, array in inputs.items()}))
    if outputs and sweep.distinct(size for size in target.sizes if size in sweep.columns).length > 1:
        raise InputError("--output needs one problem, not a list or range of sizes")
    results = running.run(target, sweep, inputs)
    content = content_of(target, results) | _traced(arguments, target, sweep, inputs)
    finished = next((result for result in results if not result.cut_short), None)
    if outputs and (finished is None or any(failures(content["results"]))):
        console.tell("no output was written, since there is no verified result")
        return content | {"failed": True}
    arrays = running.outputs_of(target, finished, inputs) if outputs and finished else {}
    for name, path in outputs.items():
        data_files.write(path, name, arrays[name])
    return content


def _files(option: str, words: Sequence[str] | None, names: Sequence[str]) -> Iterator[tuple[str, Path]]:
    seen = set()
    for word in words or ():
        name, equals, path = word.partition("=")
        if not equals or not path or name not in names or name in seen:
            raise InputError(f"{option} {word}: write NAME=FILE, once each, where NAME is {' or '.join(names)}")
        seen.add(name)
        yield name, Path(path).expanduser()


def _notes(content: Content, command: str) -> Iterator[str]:
    results = content["results"]
    if cut := list(dict.fromkeys(record["algorithm"] for record in results if record.get("cut_short"))):
        yield f"the time limit cut short: {', '.join(cut)}"
    if command == "run" and any(record.get("residual") is None and not record.get("cut_short") for record in results):
        yield "the results were not verified, since the operation has no 'ensures'"
    if command == "predict" and "stack" in content:
        yield "problems that fit the vector lanes are predicted by running a short stack of them"
    elif (share := max((record.get("extrapolated", 0) for record in results), default=0)) > 0.005:
        yield f"up to {share:.0%} of a time is extrapolated from smaller calls, by their flop counts"


def _side_by_side(arguments: Arguments) -> Content:
    """Each library gets a process of its own: two of them cannot always share one."""
    merged: Content = {"results": [], "setups": []}
    words = [word for word in arguments.words if word not in ("--csv", "--json")]
    for library in arguments.blas.split(","):
        command = [sys.executable, "-m", "dlalang", *words, "--json", "--blas", library, "--plot="]
        finished = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if not finished.stdout:
            raise SystemExit(finished.returncode if finished.returncode > 0 else 1)
        content = json.loads(finished.stdout)
        merged["setups"].append(content["setup"])
        for rival in content.get("rivals", ()):
            problem = rival["problem"] + len(merged["results"])
            merged.setdefault("rivals", []).append({"blas": library, **rival, "problem": problem})
        merged["results"] += [{"blas": library, **record} for record in content.pop("results")]
    merged |= {key: content[key] for key in content.keys() & {"stack", "simulation"}}
    return merged | {"setup": content["setup"] | {"blas": "; ".join(setup["blas"] for setup in merged["setups"])}}


def _parts(content: Content, command: str) -> Iterator[Table | str]:
    yield from heading(content)
    if command == "accuracy":
        yield comparison_table(content["results"])
    elif command == "tune":
        yield tuning_table(content["results"], content.get("rivals", []))
    else:
        yield result_table(content["results"])
    if "mean_error" in content:
        yield agreement(content)
    yield from trace_tables(content.get("traces", []))


def _action(compute: Callable[[Arguments], Content]) -> Callable[[Arguments], int]:
    def action(arguments: Arguments) -> int:
        command = arguments.words[0]
        picture = arguments.plot if arguments.plot and arguments.plot.name else None
        if picture:
            from dlalang.report import plots

            plots.require_format(picture)
        several = "," in (arguments.blas or "") and not Path(arguments.blas).exists()
        content = _side_by_side(arguments) if several else compute(arguments)
        content["source"] = arguments.target
        show(arguments, content, _parts(content, command))
        if picture:
            plots.save(plots.results_figure(content), picture)
        failed = list(failures(content["results"]))
        for message in (*_notes(content, command), *failed):
            console.tell(message)
        return int(bool(failed or content.get("failed")))

    return action


_COMMON = (*CHOOSING, *FORMATS, "--plot")
_FILE = {"action": "append", "metavar": "NAME=FILE"}
_DATA = (
    ("--input", _FILE | {"help": "read an operand from .npy, .npz, .mtx or .csv; its sizes are inferred"}),
    ("--output", _FILE | {"help": "write a result of the fastest algorithm to .npy, .npz, .mtx or .csv"}),
    "--trace",
)
COMMANDS = {
    "predict": Command(_action(_predict), (*_COMMON, *PREDICTING, "--stack"), "dlac predict chol n=2000 b=128"),
    "run": Command(
        _action(_run),
        (*_COMMON, "--time-limit", "--raw", "--no-verify", "--stack", *_DATA),
        "dlac run chol n=2000 b=128 --threads 1",
    ),
    "tune": Command(_action(_tune), (*_COMMON, *PREDICTING, "--no-verify"), "dlac tune chol n=500,2000"),
    "accuracy": Command(
        _action(_accuracy),
        (*_COMMON, "--estimator", "--cache", "--time-limit", "--raw", "--no-verify", "--trace"),
        "dlac accuracy trinv n=1000 b=96",
    ),
}
