"""The command machine."""

from dlalang.cli.command import MACHINE, Arguments, Command, options_of
from dlalang.cli.output import show
from dlalang.measure import peaks
from dlalang.native import blas_search, cc, cpu
from dlalang.report.tables import Table, amount


def machine(arguments: Arguments) -> None:
    options, host = options_of(arguments), cpu.host()
    here = options.machine
    measured = {
        "peak_gflops": options.peak,
        "gemm_gflops": peaks.gemm_gflops(here, options.dtype),
        "copy_gigabytes": peaks.copy_gigabytes(here),
    }
    libraries = {name: str(path) for name in blas_search.NAMES if (path := blas_search.find(name))}
    compiler = " ".join(cc.compiler() or [])
    hardware = {"cores": len(cpu.allowed_cores()), "caches": host.caches, "vectors": cpu.vector_isa().name}
    rows = [
        ["processor", f"{host.name}, {hardware['cores']} cores allowed, {hardware['vectors']}"],
        ["caches", ", ".join(f"L{level} {amount(size)}" for level, size in enumerate(host.caches, 1))],
        ["C compiler", compiler or "none, so the JIT is used"],
        ["BLAS", here.blas.description],
        [
            "LAPACK",
            "in the same library" if here.blas.lapack_path == here.blas.path else str(here.blas.lapack_path or "none"),
        ],
        ["threads", str(here.threads)],
        ["peak", f"{measured['peak_gflops']:.1f} GFLOP/s"],
        [f"{options.dtype.letter}gemm", f"{measured['gemm_gflops']:.1f} GFLOP/s"],
        ["copy", f"{measured['copy_gigabytes']:.1f} GB/s read and written, one thread"],
    ]
    content = {"setup": here.setup._asdict(), **hardware, **measured, "compiler": compiler, "libraries": libraries}
    show(
        arguments, content, [Table(["this machine", ""], rows), "", Table(["--blas", "file"], list(libraries.items()))]
    )


COMMANDS = {"machine": Command(machine, (*MACHINE, "--json"), "dlac machine --threads 1")}
