"""The processor and the memory, as Linux describes them."""

import os
import platform
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from numpy._core._multiarray_umath import __cpu_features__

from dlalang import limits
from dlalang.errors import InputError, ResourceError, suggestion
from dlalang.kernels.isa import ISAS, Isa, shipped
from dlalang.native import cgroups

_SYSFS = Path("/sys/devices/system/cpu")
_USUAL_CACHES = (32 << 10, 512 << 10, 8 << 20)


class Cpu(NamedTuple):
    name: str
    caches: tuple[int, ...]
    """Bytes of data cache, from the first level on."""


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


@cache
def host() -> Cpu:
    try:
        with Path("/proc/cpuinfo").open() as file:  # The first processor stands for all.
            text = file.read(8192).partition("\n\n")[0]
    except OSError:
        text = ""
    info = dict(re.findall(r"^(.*?)\s*: (.*)$", text, re.MULTILINE))
    # Virtual machines give different generations one name, so the model numbers belong to it.
    numbers = [info[key] for key in ("cpu family", "model", "CPU implementer", "CPU part") if key in info]
    name = info.get("model name", platform.machine()) + (f" ({'/'.join(numbers)})" if numbers else "")
    return Cpu(name, _caches())


def _caches() -> tuple[int, ...]:
    """From sysfs: `sysconf` reports the cache of a whole socket."""
    sizes = {}
    for folder in (_SYSFS / f"cpu{allowed_cores()[0]}" / "cache").glob("index*"):
        size = re.fullmatch(r"(\d+)([KM])", _read(folder / "size"))
        if size and _read(folder / "type") != "Instruction":
            sizes[_read(folder / "level")] = int(size[1]) << (10 if size[2] == "K" else 20)
    return tuple(sizes[level] for level in sorted(sizes)) if len(sizes) > 1 else _USUAL_CACHES


@cache
def allowed_cores() -> tuple[int, ...]:
    """Those of this process at first use, with one hardware thread of each core before any second."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    seen: dict[str, int] = {}
    ranks = {}
    for number in allowed:
        core = _core_of(number)
        ranks[number] = seen[core] = seen.get(core, -1) + 1
    return tuple(sorted(allowed, key=ranks.__getitem__))


def _core_of(number: int) -> str:
    return _read(_SYSFS / f"cpu{number}" / "topology" / "thread_siblings_list") or str(number)


def is_four_wide() -> bool:
    """Whether a core is known to do four additions in a cycle. All with AVX2 do, but for Excavator and Xeon Phi."""
    return bool(__cpu_features__.get("AVX2")) and not any(map(__cpu_features__.get, ("XOP", "AVX512ER")))


def cores_under(threads: int) -> int:
    """The physical cores that so many threads get. Hardware threads of one core share its arithmetic units."""
    return len(set(map(_core_of, allowed_cores()[:threads])))


def available_memory() -> int:
    import resource

    meminfo = re.search(r"MemAvailable:\s*(\d+)", _read(Path("/proc/meminfo")))
    bounds = [int(meminfo[1]) << 10 if meminfo else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    if (group := cgroups.memory_limit()) is not None:
        bounds.append(group)
    if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        used = int(_read(Path("/proc/self/statm")).partition(" ")[0] or 0) * os.sysconf("SC_PAGE_SIZE")
        bounds.append(space - used)
    return min(bounds)


def require_memory(size: float, what: str) -> None:
    if size > 64 << 20 and size > (room := limits.MEMORY_SHARE * available_memory()):
        raise ResourceError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, and {room / 2**30:,.1f} GiB can be used: "
            "choose smaller sizes"
        )


def vector_isa() -> Isa:
    """The widest that the processor has, or the one that `DLALANG_ISA` names."""
    if name := os.environ.get("DLALANG_ISA"):
        if name not in ISAS:
            raise InputError(f"DLALANG_ISA is '{name}': {suggestion(name, ISAS)}")
        return ISAS[name]
    return widest_isa()


@cache
def widest_isa() -> Isa:
    """By what the processor itself says. Under an emulator, /proc/cpuinfo speaks of another one."""
    *better, least = shipped(platform.machine())
    return next((isa for isa in better if all(map(__cpu_features__.get, isa.features))), least)


def shipped_isa(wanted: Isa) -> Isa:
    """The nearest that the runtime has kernels for, and that this processor can run."""
    return next(isa for isa in shipped(platform.machine()) if isa.width <= min(wanted.width, widest_isa().width))


@cache
def fingerprint() -> str:
    """Machine code and tuned choices are valid where this is the same."""
    return f"{host()} {sorted(name for name, is_there in __cpu_features__.items() if is_there)}"
