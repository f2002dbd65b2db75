"""Where the shipped files are, and where models and compiled code are kept."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from dlalang.version import __version__

_PACKAGE = Path(__file__).parent


def bundled(name: str) -> Path:
    """`grammar`, `algorithms` or `runtime_c`: inside the package once installed, beside it in a checkout."""
    inside = _PACKAGE / "_bundled"
    return (inside if inside.is_dir() else _PACKAGE.parent) / name


def home() -> Path:
    if chosen := os.environ.get("DLALANG_HOME"):
        return Path(chosen).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("dlalang")


def code_cache() -> Path:
    """A folder for machine code and other files that are executed, which only this user can write."""
    return _private_folder(home() / f"code-{os.getuid()}" / __version__)


@cache
def _private_folder(wanted: Path) -> Path:
    try:
        wanted.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = wanted.parent.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            wanted.mkdir(mode=0o700, exist_ok=True)
            with tempfile.TemporaryFile(dir=wanted, buffering=0) as probe:
                probe.write(bytes(1 << 16))
            return wanted
    except OSError:
        pass
    # A read-only, full or foreign home only costs the time to compile again.
    stand_in = Path(tempfile.mkdtemp(prefix="dlalang-"))
    atexit.register(shutil.rmtree, stand_in, ignore_errors=True)
    return stand_in
