"""The C compiler."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from dlalang.errors import FileError, ToolError

BACKENDS = ("c", "jit")


def compiler() -> list[str] | None:
    command = shlex.split(os.environ.get("CC") or "cc")
    return command if command and shutil.which(command[0]) else None


def default_backend() -> str:
    return "c" if compiler() else "jit"


def required() -> list[str]:
    command = compiler()
    if command is None:
        name = os.environ.get("CC") or "cc"
        raise ToolError(f"the C compiler '{name}' was not found: install one, set CC, or use --backend jit")
    return command


def run(arguments: Sequence[str], folder: Path) -> None:
    command = required()
    finished = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True, errors="replace")
    if finished.returncode:
        raise ToolError(f"the C compiler {command[0]} failed:\n{finished.stderr.strip()[:2000]}")


def product(files: Mapping[str, bytes], arguments: Sequence[str]) -> bytes:
    """What the compiler makes of these files."""
    try:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, content in files.items():
                (folder / file).write_bytes(content)
            run([*arguments, "-o", "product"], folder)
            return (folder / "product").read_bytes()
    except OSError as error:
        raise FileError(f"cannot compile in the temporary folder: {error.strerror or error}") from None
