"""Compiled code on disk. Each file ends in its own digest, so a damaged one is never used."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dlalang import files, places
from dlalang.native import cpu

_DIGEST = hashlib.sha256().digest_size
_MOST_FILES = 4000


def cached(suffix: str, key: str, build: Callable[[], bytes]) -> tuple[Path, bytes]:
    """The file for this key and this processor, and its content. Loaders ignore the digest at its end."""
    path = _path(suffix, key)
    content = _intact(path)
    if content is None:
        content = build()
        store(suffix, key, content)
    return path, content


def find(suffix: str, key: str) -> bytes | None:
    return _intact(_path(suffix, key))


def store(suffix: str, key: str, content: bytes) -> None:
    path = _path(suffix, key)
    with files.replacing(path) as file:
        file.write(content + hashlib.sha256(content).digest())
    if path.name < "04":  # One write in 64 looks at the size of the cache.
        with suppress(OSError):
            for old in sorted(path.parent.iterdir(), key=lambda entry: entry.stat().st_mtime)[:-_MOST_FILES]:
                old.unlink()


def _path(suffix: str, key: str) -> Path:
    host = cpu.host()
    digest = hashlib.sha256(f"{host.name} {sorted(host.features)} {key}".encode()).hexdigest()
    return places.code_cache() / (digest[:32] + suffix)


def _intact(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[:-_DIGEST]
    return content if hashlib.sha256(content).digest() == stored[-_DIGEST:] else None
