"""Compiled code and tuned choices on disk. Each file ends in its own digest, so a damaged one is never used.

Anything here may vanish at any time, and then only has to be made again.
"""

import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dlalang import limits, places
from dlalang.errors import FileError
from dlalang.native import cpu

_DIGEST = hashlib.sha256().digest_size
_BLOCK = 4096
"""That a file takes at least."""
_MOST_FILES = 8000
_MARGIN = 8
"""Pruning leaves this part of the limit free, and comes about twice in the time that it takes to fill it."""


def cached(suffix: str, key: str, build: Callable[[], bytes]) -> bytes:
    content = find(suffix, key)
    if content is None:
        content = build()
        store(suffix, key, content)
    return content


def find(suffix: str, key: str) -> bytes | None:
    """What was stored for this key and this processor."""
    path = _path(suffix, key)
    try:
        stored = path.read_bytes()
        os.utime(path)  # What was used last is pruned last.
    except OSError:
        return None
    content = stored[:-_DIGEST]
    return content if hashlib.sha256(content).digest() == stored[-_DIGEST:] else None


def store(suffix: str, key: str, content: bytes) -> None:
    path, limit = _path(suffix, key), limits.cache_bytes()
    draft = path.with_name(f".{os.urandom(6).hex()}.part")
    try:
        draft.write_bytes(content + hashlib.sha256(content).digest())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
    share = max((len(content) + _BLOCK) / max(limit, 1), 1 / _MOST_FILES)
    if int(path.name[:4], 16) / 0x10000 < 2 * _MARGIN * share:
        _prune(path.parent, limit)


def library(key: str, content: bytes) -> ctypes.CDLL:
    """Loads a shared library that `find` or `cached` has just given. The loader ignores the digest at its end."""
    with suppress(OSError):
        return ctypes.CDLL(str(_path(".so", key)))
    try:
        with tempfile.NamedTemporaryFile(prefix="dlalang-", suffix=".so", buffering=0) as file:
            file.write(content)
            return ctypes.CDLL(file.name)
    except OSError as error:
        raise FileError(f"cannot load compiled code: {error.strerror or error}") from None


def _prune(folder: Path, limit: int) -> None:
    with suppress(OSError):
        entries = [(entry.stat(), entry) for entry in folder.iterdir() if not entry.name.startswith("runtime")]
        entries.sort(key=lambda pair: pair[0].st_mtime_ns, reverse=True)
        room = 1 - 1 / _MARGIN
        for status, entry in entries:
            room -= max((status.st_size + _BLOCK) / max(limit, 1), 1 / _MOST_FILES)
            if room < 0:
                entry.unlink(missing_ok=True)


def _path(suffix: str, key: str) -> Path:
    digest = hashlib.sha256(f"{cpu.fingerprint()} {key}".encode()).hexdigest()
    return places.code_cache() / (digest[:32] + suffix)
