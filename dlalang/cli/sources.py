"""The commands that show what a source says: list, check, variants and calls."""

import sys
from collections.abc import Iterator
from typing import Any

from dlalang import places
from dlalang.blocked.checked import Operation
from dlalang.cli.command import CHOOSING, FORMATS, Arguments, Command, options_of, sweep_of, target_of
from dlalang.cli.output import show
from dlalang.contractions.contraction import Contraction
from dlalang.dtypes import DType
from dlalang.errors import InputError
from dlalang.program import ir
from dlalang.program.expand import expand
from dlalang.report.tables import Table, assignments
from dlalang.sources import modules
from dlalang.sources.contents import Module
from dlalang.sources.opening import find_module, is_einsum
from dlalang.syntax.diagnostics import Diagnostic
from dlalang.syntax.printer import signature


def list_library(arguments: Arguments) -> None:
    results = []
    for name in modules.library_names():
        module = modules.load_library(name, DType.D)
        operation = module.visible[name]
        assert isinstance(operation, Operation)
        path = places.bundled("algorithms") / f"{name}.dla"
        summary = path.read_text().partition("\n")[0].lstrip("# ").partition(". ")[0].rstrip(".")
        algorithms = [variant.name for variant in module.families[operation]]
        results.append(
            {"operation": name, "signature": signature(operation.source), "summary": summary, "algorithms": algorithms}
        )
    rows = [[r["operation"], str(len(r["algorithms"])), r["summary"]] for r in results]
    table = Table(["operation", ">variants", "computes"], rows)  # type: ignore[arg-type]
    signatures = "\n".join(str(result["signature"]).removeprefix("operation ") for result in results)
    sources = f"The sources are in {places.bundled('algorithms')}."
    show(arguments, {"results": results}, [table, "", signatures, "", sources])


def check(arguments: Arguments) -> None:
    dtype = options_of(arguments).dtype
    if is_einsum(arguments.target):
        target = target_of(arguments)
        show(arguments, {"results": [], "warnings": [], **target.about()}, [target.text([]).rstrip()])
        return
    load, only = find_module(arguments.target)
    module = load(dtype)
    if not module.visible:
        raise InputError(f"{arguments.target} declares no operation and no contraction")
    results: list[dict[str, Any]] = []
    parts: list[Table | str] = []
    cautions: list[Diagnostic] = []
    for name in [only] if only else module.subjects:
        cautions += module.why_underived(name)
        for algorithm, procedure, solved in _procedures(module, name):
            updates = [
                {"update": source, "kernel": kernel} for source, kernel in _kernels(procedure.body, solved, dtype, "")
            ]
            results += [{"operation": name, "algorithm": algorithm, **update} for update in updates if update["kernel"]]
            parts += [Table(["update", "kernel"], [list(u.values()) for u in updates], f"{algorithm} for {name}"), ""]
    for result in results:
        result["update"] = result["update"].strip()
    cautions += module.warnings()
    warnings = [
        {"file": span.source.name, "line": span.line, "column": span.column, "message": message, "hint": hint}
        for span, message, hint in cautions
    ]
    for warning in cautions:
        print(warning, file=sys.stderr)
    verdict = f"{arguments.target}: no errors"
    if warnings:
        verdict += ", 1 warning" if len(warnings) == 1 else f", {len(warnings)} warnings"
    show(arguments, {"results": results, "warnings": warnings}, [*parts, verdict])


def _procedures(module: Module, name: str) -> Iterator[tuple[str, ir.Procedure, dict[str, str]]]:
    """Each with the operation of each of its slots."""
    subject = module.visible[name]
    if isinstance(subject, Contraction):
        yield from ((nest.name, nest.program.entry, {}) for nest in module.nests.get(subject, {}).values())
    if not isinstance(subject, Operation):
        return
    for algorithm in module.algorithms[subject].values():
        slots = {
            str(number): f"sub-problem {number + 1}: {slot.operation.name}"
            for number, slot in enumerate(algorithm.slots)
        }
        yield algorithm.name, algorithm.procedure, slots


def _kernels(
    body: tuple[ir.Statement, ...], slots: dict[str, str], dtype: DType, indent: str
) -> Iterator[tuple[str, str]]:
    for statement in body:
        if isinstance(statement, ir.Call):
            yield indent + statement.source, statement.label(dtype)
        elif isinstance(statement, ir.Invoke):
            yield (indent + (statement.source or "at the crossover"), slots.get(statement.procedure, "recursion"))
        else:
            yield from [(indent + statement.source, "")] * bool(statement.source)
            inner = statement.body if isinstance(statement, ir.Loop) else statement.then + statement.otherwise
            yield from _kernels(inner, slots, dtype, indent + "    " * bool(statement.source))


def variants(arguments: Arguments) -> None:
    target = target_of(arguments)
    sweep = sweep_of(arguments, target)
    results = target.listing(sweep)
    text = target.text([result.get("source", "") for result in results])
    lines = [text.rstrip()] if text else [result["algorithm"] for result in results]
    show(arguments, {**target.about(), "results": results}, lines)


def calls(arguments: Arguments) -> None:
    target = target_of(arguments)
    sweep = sweep_of(arguments, target)
    sweep.only("calls")
    made: list[dict[str, Any]] = []
    tables: list[Table | str] = []
    for name, program, values, _ in target.candidates(sweep):
        first = len(made)
        for batch, column in expand(program, values.columns).in_order():
            call, kernel = batch.call, batch.call.kernel
            sizes = dict(zip(kernel.sizes, batch.sizes[:, column].tolist(), strict=True))
            numbers = {
                key: value for key, value in zip(kernel.scalars, call.scalars, strict=True) if isinstance(value, float)
            }
            flops = float(kernel.count_flops(call.flags, sizes, program.dtype))
            described = {"kernel": kernel.routine(program.dtype), "flags": "".join(call.flags), "sizes": sizes}
            made.append(described | {"scalars": numbers, "flops": flops, "library": kernel.library, "algorithm": name})
        rows = [
            [
                c["kernel"],
                c["flags"],
                assignments(c["sizes"]),
                assignments({k: f"{v:g}" for k, v in c["scalars"].items()}),
            ]
            for c in made[first:]
        ]
        title = f"{name}, {assignments(values.only('calls'))}: {len(rows):,} calls"
        tables.append(Table(["kernel", "flags", "sizes", "scalars"], rows, "\n" * bool(tables) + title))
    show(arguments, {**target.about(), "calls": made}, tables, rows="calls")


COMMANDS = {
    "list": Command(list_library, FORMATS, "dlac list"),
    "check": Command(check, ("target", "--dtype", "--order", *FORMATS), "dlac check chol --dtype z"),
    "variants": Command(variants, (*CHOOSING, *FORMATS), "dlac variants 'ai,ibc->abc' --order F --family loops"),
    "calls": Command(calls, (*CHOOSING, *FORMATS), "dlac calls trinv --alg trinv1 n=800 b=300"),
}
