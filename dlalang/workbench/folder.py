"""The files of the workbench. Every path that the page names passes through here."""

import hashlib
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dlalang import fence, files, limits
from dlalang.errors import InputError, MissingFileError

EXPERIMENTS, ALGORITHMS, RESULTS = (".toml",), (".dla",), (".jsonl", ".json")
_MOST_LISTED, _DEEPEST = 2000, 3
_SKIPPED = (".", "node_modules", "__pycache__", "venv")


class ConflictError(InputError):
    """Saving would replace what the page has not seen."""


class Folder:
    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise MissingFileError(f"{root} is not a folder")
        self.root = root.resolve()

    def path(self, name: str, endings: tuple[str, ...]) -> Path:
        path = fence.inside(self.root / name, self.root)
        if path.suffix.lower() not in endings:
            raise InputError(f"the name '{name}' must end in {' or '.join(endings)}")
        if os.path.exists(path) and not path.is_file():  # noqa: PTH110 - unlike Path.exists, it takes any name
            raise InputError(f"{name} is not a file")
        return path

    def name(self, path: Path) -> str:
        return str(path.relative_to(self.root))

    def listing(self, endings: tuple[str, ...]) -> list[str]:
        return sorted(islice(self._found(endings), _MOST_LISTED))

    def _found(self, endings: tuple[str, ...]) -> Iterator[str]:
        for parent, folders, names in os.walk(self.root):
            is_deep = len(Path(parent).relative_to(self.root).parts) >= _DEEPEST
            folders[:] = (
                [] if is_deep else [f for f in folders if not f.startswith(_SKIPPED) and not f.endswith(".jobs")]
            )
            yield from (self.name(Path(parent, name)) for name in names if name.lower().endswith(endings))

    def numbered(self, near: Path, ending: str) -> list[Path]:
        """The files that are named after `near`, in order, and then the name for the next."""
        paths = [near.with_name(near.stem + ending)]
        while os.path.lexists(paths[-1]):
            paths.append(near.with_name(f"{near.stem}-{len(paths) + 1}{ending}"))
        return paths


def stamp(path: Path) -> str:
    """It changes with the content."""
    return hashlib.sha256(files.read_bytes(path, limits.SOURCE_BYTES)).hexdigest()


def save(path: Path, text: str, known: str, replaces: bool) -> str:
    """`known` is the stamp of the file as the page last saw it. Gives the new one."""
    if path.exists() and not replaces and stamp(path) != known:
        raise ConflictError(f"{path.name} {'has changed since it was opened' if known else 'exists already'}")
    files.write_text(path, text)
    return stamp(path)
