"""The C compiler."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from dlalang.errors import FileError, ToolError
from dlalang.native import code_cache

SHARED_FLAGS = ("-std=c99", "-O2", "-fPIC", "-shared")


def compiler() -> list[str] | None:
    command = shlex.split(os.environ.get("CC") or "cc")
    return command if command and shutil.which(command[0]) else None


def run(arguments: Sequence[str], folder: Path) -> None:
    command = compiler()
    if command is None:
        name = os.environ.get("CC") or "cc"
        raise ToolError(f"the C compiler '{name}' was not found: install one, set CC, or use --backend jit")
    finished = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True, errors="replace")
    if finished.returncode:
        raise ToolError(f"the C compiler {command[0]} failed:\n{finished.stderr.strip()[:2000]}")


def shared_library(sources: Mapping[str, str], flags: Sequence[str], key: str = "") -> Path:
    """Compiles the given files, or finds the result of an earlier compilation."""

    def build() -> bytes:
        try:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                for file, text in sources.items():
                    (folder / file).write_text(text)
                run([*SHARED_FLAGS, *flags, *(f for f in sources if f.endswith(".c")), "-o", "out.so", "-lm"], folder)
                return (folder / "out.so").read_bytes()
        except OSError as error:
            raise FileError(f"cannot compile in the temporary folder: {error.strerror or error}") from None

    return code_cache.cached(".so", repr((key, compiler(), flags, sorted(sources.items()))), build)[0]
