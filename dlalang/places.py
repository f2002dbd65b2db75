"""Where the shipped files are, and where models and compiled code are kept."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from dlalang.version import __version__

OPENMP = ".openmp"
"""The suffix of the runtime's part that needs OpenMP, which lies beside the rest."""
_PACKAGE = Path(__file__).parent
_stand_ins: list[Path] = []


def bundled(name: str) -> Path:
    """`grammar`, `algorithms` or `runtime_c`: inside the package once installed, beside it in a checkout."""
    inside = _PACKAGE / "_bundled"
    return (inside if inside.is_dir() else _PACKAGE.parent) / name


def home() -> Path:
    if chosen := os.environ.get("DLALANG_HOME"):
        return Path(chosen).expanduser()
    return _usual_home(os.environ.get("XDG_CACHE_HOME"), os.environ.get("HOME"))


@cache
def _usual_home(*variables: str | None) -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("dlalang")


def build_folder() -> Path:
    """For the runtime, unless it came compiled. A checkout keeps it beside its sources."""
    folder = _PACKAGE.parent / "build"
    if bundled("runtime_c").parent == _PACKAGE.parent:
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return code_cache()


def code_cache() -> Path:
    """A folder for machine code and other files that are executed, which only this user can write.

    It is checked each time, since it may be deleted under a running process.
    """
    wanted = home() / f"code-{os.getuid()}" / __version__
    return wanted if _is_private(wanted) else _stand_in()


def _is_private(folder: Path) -> bool:
    try:
        if not folder.is_dir():
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.parent.lstat()
        if status.st_uid != os.getuid() or status.st_mode & 0o077:
            return False
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return False
    return _has_room(folder)


@cache
def _has_room(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(bytes(1 << 16))
    except OSError:
        return False
    return True


def _stand_in() -> Path:
    """A read-only, full or foreign home only costs the time to compile again."""
    if not _stand_ins or not _stand_ins[-1].is_dir():
        _stand_ins.append(Path(tempfile.mkdtemp(prefix="dlalang-")))
        atexit.register(shutil.rmtree, _stand_ins[-1], ignore_errors=True)
    return _stand_ins[-1]
