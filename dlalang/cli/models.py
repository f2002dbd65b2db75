"""The command models."""

import time
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dlalang.cli import console
from dlalang.cli.command import (
    CHOOSING,
    FORMATS,
    PREDICTING,
    Arguments,
    Command,
    Option,
    options_of,
    sweep_of,
    target_of,
)
from dlalang.cli.output import show
from dlalang.engine.predicting import modelled_calls
from dlalang.errors import InputError, suggestion
from dlalang.experiments.fanout import Fanout
from dlalang.experiments.model_jobs import build_in_jobs
from dlalang.models import archive
from dlalang.models.audit import fresh_errors
from dlalang.models.cases import Case
from dlalang.models.catalogue import Catalogue
from dlalang.models.config import CHOICES, Config
from dlalang.models.pieces import Piece
from dlalang.models.store import Store, all_stores, store_for
from dlalang.report.tables import Table, duration

_USUAL_RANGE = {"sizes": "56:2104:128", "blocks": "32:256:32"}


def _summary(store: Store, case: Case) -> dict[str, Any]:
    pieces = store.pieces(case)
    points = sum(piece.points for piece in pieces)
    return {
        "case": str(case),
        "kernel": case.routine,
        "setup": store.setup._asdict(),
        "pieces": len(pieces),
        "points": points,
        "error": sum(piece.error * piece.points for piece in pieces) / max(points, 1),
        "cost": sum(piece.cost for piece in pieces),
    }


def _summary_table(store: Store, summaries: list[dict[str, Any]]) -> Table:
    rows = [
        [s["case"], str(s["pieces"]), str(s["points"]), f"{s['error']:.1%}", duration(s["cost"])] for s in summaries
    ]
    return Table(["case", ">pieces", ">points", ">fit error", ">cost"], rows, str(store.setup))


def _piece_row(piece: Piece, calm: float) -> list[str]:
    shares = (f"{share:.1%}" for share in (piece.error, piece.noise, piece.doubt_at(calm)))
    return [str(piece.domain), str(piece.degrees), str(piece.points), *shares, duration(piece.cost)]


def _build(arguments: Arguments) -> None:
    if not arguments.target:
        raise InputError("name what the models are for, as in: dlac models build chol n=56:2000:64 b=32:256:32")
    target = target_of(arguments)
    if target.is_nest:
        raise InputError("contractions need no models: they are predicted from micro-benchmarks")
    if not arguments.values:
        arguments.values = ["=".join([*target.sizes, _USUAL_RANGE["sizes"]]), f"b={_USUAL_RANGE['blocks']}"]
        console.tell(f"building for {' '.join(arguments.values)}")
    machine = target.options.machine
    given = {f.name: value for f in fields(Config) if (value := getattr(arguments, f.name, None)) is not None}
    given |= {"repetitions": arguments.reps} if arguments.reps else {}

    def configure(case: Case) -> Config:
        return replace(
            Config.dissertation(case.kernel, machine.threads) if arguments.dissertation else Config(), **given
        )

    replace(Config(), **given)  # A bad parameter is an error even if nothing has to be built.
    store = store_for(machine.setup)
    budget = arguments.budget if arguments.budget is not None else float("inf") if arguments.dissertation else None
    catalogue = Catalogue(store, machine, configure, budget)
    wanted, start = modelled_calls(target, sweep_of(arguments, target)), time.monotonic()
    for case in wanted if arguments.rebuild else ():
        store.add(case, [], superseded=lambda piece: True)
    if fanout := Fanout.of(arguments.jobs, arguments.slurm):
        build_in_jobs(catalogue, wanted, arguments.blas, fanout)
    else:
        catalogue.build(catalogue.tasks(catalogue.missing(wanted)))
    seconds, results = time.monotonic() - start, [_summary(store, case) for case in sorted(wanted, key=str)]
    content = {"setup": store.setup._asdict(), "seconds": seconds, "results": results}
    show(arguments, content, [_summary_table(store, results), f"built in {duration(seconds)}, in {store.folder}"])


def _list(arguments: Arguments) -> None:
    found = {store: [_summary(store, case) for case in store.cases()] for store in all_stores()}
    tables = [part for store, summaries in found.items() for part in ("", _summary_table(store, summaries))]
    results = [summary for summaries in found.values() for summary in summaries]
    show(arguments, {"results": results}, tables[1:] or ["no models yet: 'dlac predict' builds those that it needs"])


def _show(arguments: Arguments) -> None:
    options = options_of(arguments)
    store, words = store_for(options.setup), [*filter(None, [arguments.target]), *arguments.values]
    known = {case: {case.kernel, *str(case).split()} for case in store.cases() if store.pieces(case)}
    cases = [case for case, labels in known.items() if labels >= {part for word in words for part in word.split()}]
    if words and not cases:
        hint = (
            suggestion(words[0], (case.routine for case in known)) if known else "'dlac models list' shows all set-ups"
        )
        raise InputError(f"no model for {store.setup} matches '{' '.join(words)}': {hint}")
    fresh = fresh_errors(store, options.machine, cases) if cases and not options.elsewhere else {}
    profile = store.profile()
    results, tables, calm = [], [], profile.calm if profile else 0.0
    for case in cases:
        pieces = store.pieces(case)
        numbers = ("degrees", "points", "error", "noise", "cost", "doubt")
        records = [piece.domain._asdict() | {name: getattr(piece, name) for name in numbers} for piece in pieces]
        results.append(
            _summary(store, case) | {"fresh_error": fresh.get(case), "sizes": case.spec.sizes, "domains": records}
        )
        rows = [_piece_row(piece, calm) for piece in pieces]
        title = f"\n{case}" + (f": {fresh[case]:.1%} off at fresh points" if case in fresh else "")
        headers = [" x ".join(case.spec.sizes), "degrees", ">points", ">fit error", ">noise", ">doubt", ">cost"]
        tables.append(Table(headers, rows, title))
    show(arguments, {"setup": store.setup._asdict(), "results": results}, [str(store.setup), *tables])
    if arguments.plot:
        from dlalang.report import plots

        plots.save(plots.refinement_figure(results), arguments.plot)


def _file(arguments: Arguments) -> Path:
    if not arguments.target:
        raise InputError(f"name a file, as in: dlac models {arguments.action} node.json")
    return Path(arguments.target)


def _export(arguments: Arguments) -> None:
    stores = [store_for(options_of(arguments).setup)] if arguments.setup else list(all_stores())
    if not stores:
        raise InputError("there are no models to export: use 'dlac models build'")
    count = archive.export_models(stores, _file(arguments))
    show(arguments, {"results": [{"models": count}]}, [f"wrote {count} models to {arguments.target}"])


def _import(arguments: Arguments) -> None:
    counts = archive.import_models(_file(arguments))
    results = [{"setup": store.setup._asdict(), "models": count} for store, count in counts.items()]
    show(arguments, {"results": results}, [f"read {count} models for {store.setup}" for store, count in counts.items()])


_ACTIONS = {"build": _build, "list": _list, "show": _show, "export": _export, "import": _import}
_HELP = {
    "overfitting": "degrees beyond the kernel's complexity",
    "oversampling": "points in each size beyond the fewest possible",
    "grid": "how the points are spread",
    "statistic": "whose fit decides on refinement",
    "measure": "how the errors at the points are combined",
    "bound": "the relative error at which refinement stops",
    "width": "domains this narrow are not split",
}
_PARAMETERS: list[Option] = [
    (f"--{f.name}", {"type": f.type, "choices": CHOICES.get(f.name), "help": f"{_HELP[f.name]} (default: {f.default})"})
    for f in fields(Config)
    if f.name in _HELP
]
_OPTIONS: list[Option] = [
    ("action", {"choices": list(_ACTIONS)}),
    ("target", {"nargs": "?", "help": "build: a TARGET; show: a kernel and flags; export, import: a file"}),
    *CHOOSING[1:],
    *PREDICTING,
    *FORMATS,
    "--plot",
    *_PARAMETERS,
    ("--dissertation", {"action": "store_true", "help": "start from the parameters of Peise's dissertation"}),
    ("--budget", {"type": float, "metavar": "SECONDS", "help": "refine no further after this time"}),
    ("--rebuild", {"action": "store_true", "help": "discard the stored models of these kernels first"}),
    "--jobs",
    "--slurm",
]
COMMANDS = {
    "models": Command(
        lambda arguments: _ACTIONS[arguments.action](arguments),
        _OPTIONS,
        "dlac models build chol --alg chol3 n=56:4152:64 b=24:536:8\n  dlac models show dtrsm RLTN",
    )
}
