"""The language server."""

import asyncio
import gc
import os
import sys
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls import uris
from pygls.lsp.server import LanguageServer

from dlalang.dtypes import DType
from dlalang.editing import meanings
from dlalang.editing.document import Document, Mark
from dlalang.editing.positions import Position, Positions
from dlalang.editing.proposals import proposals
from dlalang.errors import Error
from dlalang.version import __version__

_PAUSE = 0.02
"""Seconds in which further edits that are already on their way supersede one."""
_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}


class Server(LanguageServer):
    def __init__(self, dtype: DType) -> None:
        super().__init__("dlac", __version__, types.TextDocumentSyncKind.Full)
        self.dtype = dtype
        self.texts: dict[str, str] = {}
        self.checked: dict[str, Document] = {}

    def note(self, uri: str, text: str) -> None:
        """Any open file may use this one."""
        self.texts[uri] = text
        self.checked.clear()

    def document(self, uri: str) -> Document:
        if uri not in self.checked:
            others = {_path(other): Positions(text).text for other, text in self.texts.items()}
            self.checked[uri] = Document(_path(uri), self.texts.get(uri, ""), self.dtype, others)
        return self.checked[uri]

    def place(self, asked: Any) -> tuple[Document, int]:
        document = self.document(asked.text_document.uri)
        return document, document.positions.offset(Position(asked.position.line, asked.position.character))

    def publish(self, uri: str, derives: bool = False) -> None:
        try:
            marks = self.document(uri).marks(derives)
        except Error as error:
            marks = [Mark(Position(0, 0), Position(0, 1), "error", str(error), "")]
        diagnostics = list(map(_diagnostic, marks))
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics))


def _path(uri: str) -> Path:
    return Path(uris.to_fs_path(uri) or "untitled.dla")


def _range(start: Position, end: Position) -> types.Range:
    return types.Range(types.Position(*start), types.Position(*end))


def _diagnostic(mark: Mark) -> types.Diagnostic:
    message = f"{mark.message}\nhint: {mark.hint}" if mark.hint else mark.message
    return types.Diagnostic(_range(mark.start, mark.end), message, _SEVERITIES[mark.severity], source="dlac")


def _initialized(ls: Server, _: types.InitializedParams) -> None:
    """A check would otherwise wait for the grammar, and now and then for a search of all that is loaded for garbage."""
    Document(Path(), "")
    gc.freeze()


def _opened(ls: Server, asked: types.DidOpenTextDocumentParams) -> None:
    ls.note(asked.text_document.uri, asked.text_document.text)
    ls.publish(asked.text_document.uri)


async def _changed(ls: Server, asked: types.DidChangeTextDocumentParams) -> None:
    uri = asked.text_document.uri
    ls.note(uri, text := ls.workspace.get_text_document(uri).source)
    await asyncio.sleep(_PAUSE)
    if ls.texts.get(uri) is text:
        ls.publish(uri)


def _saved(ls: Server, asked: types.DidSaveTextDocumentParams) -> None:
    ls.checked.clear()
    for uri in ls.texts:
        ls.publish(uri, derives=uri == asked.text_document.uri)


def _closed(ls: Server, asked: types.DidCloseTextDocumentParams) -> None:
    ls.texts.pop(asked.text_document.uri, None)
    ls.checked.clear()
    ls.text_document_publish_diagnostics(types.PublishDiagnosticsParams(asked.text_document.uri, []))


def _hover(ls: Server, asked: types.HoverParams) -> types.Hover | None:
    text = meanings.hover(*ls.place(asked))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text)) if text else None


def _definition(ls: Server, asked: types.DefinitionParams) -> types.Location | None:
    document, offset = ls.place(asked)
    if (span := meanings.definition(document, offset)) is None:
        return None
    uri, positions = asked.text_document.uri, document.positions
    if not document.holds(span):
        uri, positions = Path(span.source.name).resolve().as_uri(), Positions(span.source.text)
    return types.Location(uri, _range(positions.position(span.start), positions.position(span.end)))


def _completion(ls: Server, asked: types.CompletionParams) -> list[types.CompletionItem]:
    return [
        types.CompletionItem(word, kind=types.CompletionItemKind[kind.capitalize()], detail=detail or None)
        for word, kind, detail in proposals(*ls.place(asked))
    ]


_FEATURES: dict[str, Any] = {
    types.INITIALIZED: _initialized,
    types.TEXT_DOCUMENT_DID_OPEN: _opened,
    types.TEXT_DOCUMENT_DID_CHANGE: _changed,
    types.TEXT_DOCUMENT_DID_SAVE: _saved,
    types.TEXT_DOCUMENT_DID_CLOSE: _closed,
    types.TEXT_DOCUMENT_HOVER: _hover,
    types.TEXT_DOCUMENT_DEFINITION: _definition,
    types.TEXT_DOCUMENT_COMPLETION: _completion,
}


def serve(dtype: DType) -> None:
    """On standard input and output."""
    server = Server(dtype)
    for method, handler in _FEATURES.items():
        server.feature(method)(handler)
    server.start_io(stdout=os.fdopen(os.dup(sys.stdout.fileno()), "wb"))  # pygls closes it in the end.
