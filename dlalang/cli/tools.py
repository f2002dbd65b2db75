"""The commands for browsers, editors and shells: serve, lsp and completion. Each imports only what it needs."""

import argparse
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from dlalang.cli import console, index
from dlalang.cli.command import Arguments, Command
from dlalang.dtypes import DType
from dlalang.errors import ToolError
from dlalang.native import blas_search
from dlalang.sources.modules import library_names

_TARGETS = {
    "bash": '_dlac_targets() {{ compgen -W "{names}" -- "$1"; compgen -f -- "$1"; }}',
    "zsh": "_dlac_targets() {{ compadd {names}; _files; }}",
}
_USUAL = {"dtype": [dtype.letter for dtype in DType], "blas": list(blas_search.NAMES)}


def _require(package: str, command: str) -> None:
    if not find_spec(package):
        raise ToolError(f"dlac {command} needs {package}: install it, or dlalang with the extra [{command}]")


def serve(arguments: Arguments) -> None:
    from dlalang.workbench.server import Server

    with Server(arguments.folder, arguments.port) as server:
        print(server.url, flush=True)
        console.tell(
            f"the workbench has the files in {server.folder.root}; open the address above, and end it with Ctrl-C"
        )
        server.serve_forever()


def lsp(arguments: Arguments) -> None:
    _require("pygls", "lsp")
    from dlalang.editing import server

    server.serve(DType.of(arguments.dtype))


def completion(arguments: Arguments) -> None:
    _require("shtab", "completion")
    import shtab

    parser = argparse.ArgumentParser(prog="dlac")
    commands = parser.add_subparsers()
    for name, (module, summary) in index.COMMANDS.items():
        own = import_module(f"dlalang.cli.{module}").COMMANDS[name].parser(name, summary)
        for action in own._actions:
            if action.dest == "target":
                action.complete = dict.fromkeys(_TARGETS, "_dlac_targets")
            elif action.metavar == "FOLDER":
                action.complete = shtab.DIRECTORY
            elif action.type is Path or action.metavar == "FILE":
                action.complete = shtab.FILE
            elif action.dest in _USUAL:
                action.choices = _USUAL[action.dest]
        commands.add_parser(name, help=summary, parents=[own], add_help=False)
    preamble = _TARGETS[arguments.shell].format(names=" ".join(library_names()))
    print(shtab.complete(parser, arguments.shell, preamble=preamble))


_SERVE = (
    ("folder", {"nargs": "?", "type": Path, "default": Path(), "metavar": "FOLDER", "help": "default: this one"}),
    ("--port", {"type": int, "default": 0, "metavar": "N", "help": "default: a free one"}),
)
_STDIO = ("--stdio", {"action": "store_true", "help": "changes nothing; some editors pass it"})
COMMANDS = {
    "serve": Command(serve, _SERVE, "dlac serve --port 8765"),
    "lsp": Command(lsp, ("--dtype", _STDIO), "dlac lsp --dtype z"),
    "completion": Command(completion, (("shell", {"choices": tuple(_TARGETS)}),), 'eval "$(dlac completion bash)"'),
}
