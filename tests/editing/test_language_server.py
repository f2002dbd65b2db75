"""The language server, driven by a real client."""

import json
import subprocess
import sys

import pytest_lsp
from helpers import SOLVE
from lsprotocol import types
from pytest_lsp import ClientServerConfig, LanguageClient, client_capabilities


@pytest_lsp.fixture(config=ClientServerConfig(server_command=[sys.executable, "-m", "dlalang", "lsp"]))
async def client(lsp_client: LanguageClient):
    await lsp_client.initialize_session(types.InitializeParams(client_capabilities("neovim")))
    yield
    await lsp_client.shutdown_session()


async def diagnosed(client, uri):
    await client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    return list(client.diagnostics[uri])


async def opened(client, path, text):
    client.text_document_did_open(
        types.DidOpenTextDocumentParams(types.TextDocumentItem(path.as_uri(), "dla", 1, text))
    )
    return await diagnosed(client, path.as_uri())


async def changed(client, path, text):
    name = types.VersionedTextDocumentIdentifier(version=2, uri=path.as_uri())
    change = types.TextDocumentContentChangeWholeDocument(text)
    client.text_document_did_change(types.DidChangeTextDocumentParams(name, [change]))
    return await diagnosed(client, path.as_uri())


def at(path, line, column):
    return {"text_document": types.TextDocumentIdentifier(path.as_uri()), "position": types.Position(line, column)}


async def test_a_session(client, tmp_path):
    path = tmp_path / "solve.dla"
    assert await opened(client, path, SOLVE) == []
    (error,) = await changed(client, path, SOLVE.replace("L21", "L12").replace("\n", "\r\n"))
    assert error.range == types.Range(types.Position(7, 19), types.Position(7, 22))
    assert "upper triangle" in error.message
    assert await changed(client, path, SOLVE) == []
    hover = await client.text_document_hover_async(types.HoverParams(**at(path, 7, 20)))
    assert hover.contents.value == "`L21`: n2 x n1, general, read only\n\n- `B2 := B2 - L21 * B1` is **dgemm NN**"
    place = await client.text_document_definition_async(types.DefinitionParams(**at(path, 7, 20)))
    assert (place.uri, place.range.start) == (path.as_uri(), types.Position(5, 13))
    assert len(await changed(client, path, SOLVE + "        B2 := B2 - L")) == 1
    items = await client.text_document_completion_async(types.CompletionParams(**at(path, 8, 20)))
    assert {"L21", "B1", "solve", "inv"} <= {item.label for item in items}


async def test_other_files(client, tmp_path):
    used, user = tmp_path / "solve.dla", tmp_path / "user.dla"
    used.write_text(SOLVE.replace("L21", "L12"))
    text = 'use chol\nuse "solve.dla"\nvariants solve: eager\n'
    (error,) = await opened(client, user, text)
    assert (error.range.start.line, "solve.dla:8:20" in error.message) == (1, True)
    await opened(client, used, SOLVE)
    assert await changed(client, user, text) == []
    place = await client.text_document_definition_async(types.DefinitionParams(**at(user, 2, 17)))
    assert (place.uri, place.range.start) == (used.as_uri(), types.Position(4, 10))
    place = await client.text_document_definition_async(types.DefinitionParams(**at(user, 0, 5)))
    assert place.uri.endswith("algorithms/chol.dla")


def test_it_ends_cleanly():
    hello = {"id": 1, "method": "initialize", "params": {"processId": None, "capabilities": {}}}
    texts = (json.dumps({"jsonrpc": "2.0"} | m) for m in (hello, {"id": 2, "method": "shutdown"}, {"method": "exit"}))
    stream = "".join(f"Content-Length: {len(text)}\r\n\r\n{text}" for text in texts)
    ended = subprocess.run([sys.executable, "-m", "dlalang", "lsp"], input=stream.encode(), capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"") and b'"id": 2' in ended.stdout.replace(b'"id":2', b'"id": 2')
