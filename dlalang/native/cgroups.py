"""The limits that Linux's control groups put on this process, in version 1 or 2, however deeply it is nested."""

from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, UnicodeDecodeError):
        return []


def _folders(controller: str) -> Iterator[Path]:
    """Of the process's group and of all above it. A container sees only the upper part of the path."""
    mounts = ROOT / "sys/fs/cgroup"
    for line in _words(ROOT / "proc/self/cgroup"):
        _, _, rest = line.partition(":")
        controllers, _, group = rest.partition(":")
        if not group.startswith("/") or (controllers and controller not in controllers.split(",")):
            continue
        inner = Path(group).relative_to("/")
        for part in (inner, *inner.parents):
            yield mounts / controllers / part


def cpu_quota() -> float | None:
    """In cores."""
    quotas = []
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas, default=None)


def memory_limit() -> int | None:
    """In bytes."""
    files = (folder / name for folder in _folders("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min((int(word) for file in files for word in _words(file) if word.isdecimal()), default=None)
