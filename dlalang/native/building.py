"""Builds the runtime: runtime_c and the generated kernels, as one library that is also an extension module.

A wheel is built with this. A checkout uses it on first use.
"""

import fcntl
import hashlib
import os
import platform
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from dlalang import places
from dlalang.errors import ToolError
from dlalang.kernels.isa import ISAS, Isa, shipped
from dlalang.native import cc
from dlalang.places import OPENMP

SONAME = "libdlalang-runtime.so"
"""By which stored kernels find the runtime that is loaded already."""
_WITH_OPENMP = ("openmp.c", "members.c")
_PACKAGE = Path(__file__).parent.parent


def built(folder: Path) -> Path:
    """The runtime for today's sources. It is kept in `folder`, and built only if it is not there."""
    sources = places.bundled("runtime_c")
    generator = _digest(
        [*_PACKAGE.glob("codegen/**/*.py"), *_PACKAGE.glob("native/[bj]*.py"), _PACKAGE / "kernels/isa.py"]
    )
    library = folder / f"runtime-{generator}-{_digest(sources.rglob('*.[ch]'))}-{int(_has_headers())}.so"
    if library.exists():
        return library
    with (folder / "runtime.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=folder) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            kernels = {isa: folder / f"runtime-{generator}-{isa.name}.o" for isa in shipped(platform.machine())}
            draft, team = _build(sources, kernels, Path(scratch)), library.with_suffix(OPENMP)
            with suppress(ToolError):  # Tasks then run on one thread.
                _build_openmp(sources, draft).replace(team)
            draft.replace(library)
            for outdated in {*folder.glob("runtime-*")} - {library, team, *kernels.values()}:
                outdated.unlink()
    return library


def built_linalg(folder: Path, isa: str) -> Path:
    """What dlalang.linalg runs, for today's sources. Its list lies beside it."""
    parts = ("syntax", "kernels", "program", "blocked", "expressions", "codegen", "sources")
    sources = [path for part in parts for path in (_PACKAGE / part).rglob("*.py")]
    sources += [_PACKAGE / f"arrays/{name}.py" for name in ("shipping", "routines", "recipes")]
    sources += places.bundled("algorithms").rglob("*.dla")
    library = folder / f"linalg-{isa}-{_digest(sources)}.so"
    with (folder / f"linalg-{isa}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            for outdated in folder.glob(f"linalg-{isa}-*"):
                outdated.unlink()
            _run_apart("dlalang.arrays.shipping", isa, library)
    return library


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def _has_headers() -> bool:
    return Path(sysconfig.get_path("include"), "Python.h").exists()


def _build(sources: Path, kernels: dict[Isa, Path], scratch: Path) -> Path:
    from dlalang.codegen.strided.catalogue import table_source

    cc.required()
    (scratch / "table.c").write_text(table_source(list(kernels)))
    files = [scratch / "table.c", *sources.glob("*.c"), *sources.glob("apply/*.c"), *sources.glob("contract/*.c")]
    files += (file for file in sources.glob("tasks/*.c") if file.name not in _WITH_OPENMP)
    if _has_headers():
        files += sources.glob("python/*.c")
    includes = [f"-I{folder}" for folder in (sources, sysconfig.get_path("include"), np.get_include())]
    flags = [
        "-std=c99",
        "-O2",
        "-ftree-vectorize",
        "-fno-math-errno",
        "-fPIC",
        "-fno-semantic-interposition",
        "-pthread",
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [pool.submit(_generate_apart, isa, path, scratch) for isa, path in kernels.items() if not path.exists()]
        jobs += [pool.submit(cc.run, [*flags, *includes, "-c", str(file)], scratch) for file in files]
        for job in jobs:
            job.result()
    objects = [*(f"{file.stem}.o" for file in files), *map(str, kernels.values())]
    linking = ["-shared", "-pthread", "-Wl,-Bsymbolic", "-Wl,-z,noexecstack", f"-Wl,-soname,{SONAME}"]
    cc.run([*linking, *objects, "-lm", "-o", "runtime.so"], scratch)
    return scratch / "runtime.so"


def _build_openmp(sources: Path, library: Path) -> Path:
    flags = ["-std=c99", "-O2", "-fPIC", "-shared", "-fopenmp", "-pthread", "-Wl,-z,noexecstack"]
    cc.run(
        [*flags, *(str(sources / "tasks" / name) for name in _WITH_OPENMP), library.name, "-o", "openmp.so"],
        library.parent,
    )
    return library.with_name("openmp.so")


def _generate_apart(isa: Isa, path: Path, scratch: Path) -> None:
    _run_apart(__spec__.name, isa.name, scratch / isa.name)
    (scratch / isa.name).replace(path)


def _run_apart(module: str, isa: str, output: Path) -> None:
    """In a process of its own, since each instruction set takes some seconds of Python."""
    search = os.pathsep.join(filter(None, [str(_PACKAGE.parent), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", module, isa, str(output)]
    finished = subprocess.run(command, env=os.environ | {"PYTHONPATH": search}, capture_output=True, text=True)
    if finished.returncode:
        raise ToolError(f"the kernels for {isa} could not be generated:\n{finished.stderr.strip()[-2000:]}")


def _generate(isa: Isa, path: Path) -> None:
    import llvmlite.binding

    from dlalang.codegen import low
    from dlalang.codegen.llvm_printer import Linkage, llvm_source
    from dlalang.codegen.strided.catalogue import entries
    from dlalang.native import jit

    # Short of general registers, the scheduler would load all of a step's factors first, and spill the sums.
    llvmlite.binding.set_option("", "-enable-misched=false")
    module = low.Module(f"Kernels for {isa.name}", tuple(entry.generate(entry.name) for entry in entries(isa)))
    path.write_bytes(jit.linkable_object(llvm_source(module, Linkage()), isa))


if __name__ == "__main__":
    _generate(ISAS[sys.argv[1]], Path(sys.argv[2]))
