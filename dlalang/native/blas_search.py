"""Finding BLAS and LAPACK libraries by name."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from dlalang.errors import InputError, MissingFileError, suggestion

DEFAULT = "embedded"
_PATTERNS = {
    "openblas": ("openblas-pthread/libopenblas.so*", "libopenblas.so*", "libopenblas64*.so*"),
    "blis": ("blis-pthread/libblis.so*", "libblis.so*"),
    "mkl": ("libmkl_rt.so*",),
    "reference": ("blas/libblas.so*", "libblas.so*"),
}
_PACKAGES = {
    "openblas": "Debian's libopenblas0-pthread",
    "blis": "Debian's libblis4-pthread and liblapack3",
    "mkl": "the Python package mkl",
    "reference": "Debian's libblas3 and liblapack3",
}
NAMES = (DEFAULT, *_PATTERNS)


def locate(choice: str) -> Path:
    """The file for a name or a path."""
    if choice in NAMES:
        if found := find(choice):
            return found
        raise MissingFileError(
            f"the BLAS '{choice}' was not found: install {_PACKAGES.get(choice, 'scipy-openblas32')}"
        )
    if os.sep not in choice and ".so" not in choice:
        raise InputError(f"'{choice}' is neither the name of a BLAS nor a path: {suggestion(choice, NAMES)}")
    path = Path(choice).expanduser()
    if not path.is_file():
        raise MissingFileError(f"the BLAS library {choice} is not a file")
    return path.resolve()


def find(name: str) -> Path | None:
    if name == DEFAULT:
        spec = find_spec("scipy_openblas32")  # Importing it would make its symbols global.
        return next(Path(spec.origin).parent.glob("lib/libscipy_openblas*"), None) if spec and spec.origin else None
    found = _first(_PATTERNS[name])
    is_another = name == "reference" and found and any(other in str(found) for other in ("openblas", "blis", "mkl"))
    return None if is_another else found


def reference_lapack(integer_bits: int) -> Path | None:
    """The plain LAPACK, which calls whichever BLAS is loaded before it."""
    name = "lapack64" if integer_bits == 64 else "lapack"
    found = _first((f"{name}/lib{name}.so*", f"lib{name}.so*"))
    return None if found is None or "openblas" in str(found) or "mkl" in str(found) else found


def _first(patterns: tuple[str, ...]) -> Path | None:
    variables = (os.environ.get("LD_LIBRARY_PATH", ""), os.environ.get("MKLROOT", "/nowhere") + "/lib")
    folders = [Path(folder) for variable in variables for folder in variable.split(":") if folder]
    folders += [Path(sys.prefix) / "lib", *Path("/usr/lib").glob("*-linux-gnu"), Path("/usr/lib64"), Path("/usr/lib")]
    matches = (match for pattern in patterns for folder in folders for match in sorted(folder.glob(pattern)))
    return next((match.resolve() for match in matches if match.is_file()), None)
