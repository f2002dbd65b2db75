"""Compressed files and tar archives, as the matrix collections serve them."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from dlalang.errors import InputError
from dlalang.native import cpu

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_TAR_MARK = slice(257, 262)
_CHUNK = 1 << 24
_ROOM = 8
"""Times its size, to read a text."""


def unpacked(content: bytes, path: Path, name: str) -> bytes:
    """From an archive comes the file that is named as the operand or as its own folder, or else the only one."""
    try:
        for mark, opener in _OPENERS.items():
            if content.startswith(mark):
                with opener(io.BytesIO(content)) as file:
                    content = _whole(file, path)
        return _member(content, path, name) if content[_TAR_MARK] == b"ustar" and b"\0" in content[:512] else content
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None


def _whole(file: IO[bytes], path: Path) -> bytes:
    chunks = []
    while chunk := file.read(_CHUNK):
        chunks.append(chunk)
        cpu.require_memory(_ROOM * _CHUNK * len(chunks), f"unpacking {path}")
    return b"".join(chunks)


def _member(content: bytes, path: Path, name: str) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        members = {PurePosixPath(member.name): member for member in archive if member.isfile()}
        visible = [file for file in members if not file.name.startswith(".")]
        named = [file for file in visible if file.stem == name]
        chosen = named or [file for file in visible if file.stem == file.parent.name] or visible
        if len(chosen) != 1:
            listing = ", ".join(map(str, visible[:10])) or "nothing"
            raise InputError(f"{path} has no single file for {name}, so unpack it; it has: {listing}")
        return _whole(archive.extractfile(members[chosen[0]]) or io.BytesIO(), path)
