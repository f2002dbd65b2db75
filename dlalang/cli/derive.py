"""The command derive."""

from collections.abc import Sequence
from pathlib import Path

from dlalang import files
from dlalang.blocked.checked import Algorithm
from dlalang.cli.command import Arguments, Command, options_of
from dlalang.cli.output import show
from dlalang.derivation.algorithms import Derived
from dlalang.derivation.deriving import Section
from dlalang.errors import InputError
from dlalang.sources import derivations
from dlalang.sources.opening import open_source
from dlalang.sources.operations import OperationSource
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text


def derive(arguments: Arguments) -> None:
    source = open_source(arguments.target, options_of(arguments))
    if not isinstance(source, OperationSource):
        raise InputError(f"{source.name} is a contraction: 'dlac variants' shows its algorithms")
    if arguments.output and arguments.output.resolve() == Path(source.module.name).resolve():
        raise InputError(f"{arguments.output} is the source, of which not all is printed: write to another file")
    sections = _sections(source)
    text = file_text(_in_context(source, sections, list(derivations.printed(sections, arguments.explain))))
    results = [
        {
            "operation": section.operation.name,
            "algorithm": algorithm.name,
            "kind": algorithm.kind,
            "invariant": "\n".join(algorithm.invariant),
            "source": file_text([algorithm.source]),
        }
        for section in sections
        for algorithm in section.algorithms
    ]
    if arguments.output:
        files.write_text(arguments.output, text)
    else:
        show(arguments, {**source.about(), "results": results, "source": text}, [text.rstrip()])


def _sections(source: OperationSource) -> list[Section]:
    """The evaluations of a formula come before its loops."""
    module, operation = source.module, source.operation
    source.require_postcondition()
    sections = derivations.sections(operation, module.scope_of(operation))
    if not (formulas := list(map(_as_derived, module.evaluations(operation)))):
        return sections
    own, *others = sections or [Section(operation, False, [], (), [_FORMULA])]
    family = tuple((tree.Composition(formula.source.name, ()),) for formula in formulas)
    return [own._replace(algorithms=formulas + own.algorithms, family=family + own.family), *others]


def _as_derived(algorithm: Algorithm) -> Derived:
    return Derived("direct", algorithm.source, algorithm.source, [], (), [])


def _in_context(
    source: OperationSource, sections: Sequence[Section], derived: list[tree.Declaration]
) -> list[tree.Declaration]:
    """The rest of the target's file comes along only if something in it is needed."""
    calls = (call for section in sections for algorithm in section.algorithms for call in algorithm.calls)
    others = {call.problem.operation for call in calls} & set(source.module.scope_of(source.operation))
    if not others and not isinstance(source.operation.base, tree.Name):
        return derived
    written = source.module.declarations
    present = {section.operation.name for section in sections if not section.is_new}
    redeclared = {node.name.text for node in written if isinstance(node, tree.Operation)} & present
    names = {(node.operation.text, node.name.text) for node in derived if isinstance(node, tree.Algorithm)}

    def is_replaced(node: tree.Declaration) -> bool:
        match node:
            case tree.Operation(name) | tree.Variants(name):
                return name.text in redeclared
            case tree.Algorithm(name, operation):
                return (operation.text, name.text) in names
        return False

    def is_there(node: tree.Declaration) -> bool:
        return isinstance(node, tree.Operation) and node.name.text in present - redeclared

    return [*(node for node in written if not is_replaced(node)), *(node for node in derived if not is_there(node))]


_FORMULA = "Every output has a formula, so the algorithms are orders of evaluation, and have no invariants."
_OPTIONS = (
    ("--explain", {"action": "store_true", "help": "also show the partitioned expressions and their tasks"}),
    ("--output", {"type": Path, "metavar": "FILE", "help": "default: standard output"}),
)
COMMANDS = {"derive": Command(derive, ("target", "--dtype", "--json", *_OPTIONS), "dlac derive chol --explain")}
