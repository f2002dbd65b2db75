"""Seconds from an edit until its errors arrive at a client of `dlac lsp`, for every .dla file of the library and here.

python benchmarks/editor_latency.py
"""

import asyncio
import re
import statistics
import sys
import time
from pathlib import Path

import common
from lsprotocol import types
from pygls.lsp.client import LanguageClient

from dlalang import places

EDITS = {
    "a wrong name": lambda text: re.sub(r"(?s)(.*(?::=|==|-=|\+=) )", r"\1Q7 * ", text, count=1),
    "half a line": lambda text: text + "\n    X := (",
    "mended": lambda text: text,
}


async def latencies(paths: list[Path]) -> dict[str, dict[str, float]]:
    client, arrived = LanguageClient("benchmark", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: arrived.put_nowait(params))
    await client.start_io(sys.executable, "-m", "dlalang", "lsp")
    await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
    client.initialized(types.InitializedParams())
    found = {kind: {} for kind in ("opened", *EDITS)}
    for path in paths:
        uri, text, start = path.as_uri(), path.read_text(), time.perf_counter()
        client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "dla", 0, text)))
        await arrived.get()
        found["opened"][path.name] = time.perf_counter() - start
        for version, (kind, edit) in enumerate(EDITS.items(), 1):
            change, start = types.TextDocumentContentChangeWholeDocument(edit(text)), time.perf_counter()
            name = types.VersionedTextDocumentIdentifier(version=version, uri=uri)
            client.text_document_did_change(types.DidChangeTextDocumentParams(name, [change]))
            errors = [one for one in (await arrived.get()).diagnostics if one.severity == 1]
            found[kind][path.name] = time.perf_counter() - start
            assert bool(errors) == (edit(text) != text), (path, kind, errors)
    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()
    return found


def main() -> None:
    common.empty_store()
    paths = sorted([*places.bundled("algorithms").glob("*.dla"), *Path(__file__).resolve().parent.rglob("*.dla")])
    rows = []
    for kind, seconds in asyncio.run(latencies(paths)).items():
        slowest = max(seconds, key=seconds.get)
        rows.append([kind, f"{statistics.median(seconds.values()):.3f}", f"{seconds[slowest]:.3f}", slowest])
    common.table(f"{len(paths)} files", ["edit", "median, s", "most", "in"], rows)


if __name__ == "__main__":
    main()
