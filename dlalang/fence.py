"""The folder to which a process keeps the paths that its users' files name. Only the workbench sets one."""

import os
from pathlib import Path

from dlalang import places
from dlalang.errors import FileError

_folders: list[Path] = []


class OutsideError(FileError):
    """A path that leads out of the folder."""


def confine(folder: Path) -> None:
    _folders.append(folder.resolve())


def inside(path: Path, folder: Path) -> Path:
    """The path with its links followed."""
    if "\0" in str(path) or not (real := Path(os.path.realpath(path))).is_relative_to(folder):
        raise OutsideError(f"{path} is outside the folder of the workbench")
    return real


def require_inside(path: Path) -> None:
    """The library's own sources are always allowed."""
    for folder in _folders:
        if path.parent != places.bundled("algorithms"):
            inside(path, folder)
