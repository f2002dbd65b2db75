"""Living in someone else's process: thread limits, fork, a vanishing cache, and emulators."""

import os
import shutil

import pytest
from helpers import python

from dlalang.native import cgroups, code_cache

_THREADS = """
    import numpy, threadpoolctl
    a = numpy.ones((300, 300))
    def threads():
        import dlalang
        from dlalang.native.threads import thread_count
        dlalang.einsum
        from dlalang.arrays.door import Problem, door
        door.sites.clear()
        for _ in range(4):
            assert dlalang.einsum("ij,jk", a, a)[0, 0] == 300
        (site,) = door.sites.values()
        assert Problem(*site.problem).threads == thread_count()
        return thread_count()
"""
_UNSET = dict.fromkeys(("DLALANG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
several_cores = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")


@several_cores
def test_threadpoolctl_limits_the_threads():
    program = """
    with threadpoolctl.threadpool_limits(1):
        print(threads())  # Before dlalang was imported.
    print(threads() > 1)
    for api in (None, "blas", "dlalang"):
        with threadpoolctl.threadpool_limits(1, api):
            print(threads())
    print(threads() > 1)
    """
    assert python(_THREADS + program, **_UNSET).split() == ["1", "True", "1", "1", "1", "True"]


@several_cores
@pytest.mark.parametrize(
    ("variables", "is_one"),
    [
        ({"OPENBLAS_NUM_THREADS": "1"}, True),
        ({"OMP_NUM_THREADS": "1"}, True),
        ({"OMP_NUM_THREADS": "0"}, False),
        ({"OMP_NUM_THREADS": "many"}, False),
        ({"OPENBLAS_NUM_THREADS": "1", "DLALANG_THREADS": "2"}, False),
    ],
)
def test_variables_limit_the_threads(variables, is_one):
    assert python(_THREADS + "\n    print(threads() == 1)", **_UNSET | variables) == str(is_one)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/7/step",
            "sys/fs/cgroup/jobs/cpu.max": "150000 100000",
            "sys/fs/cgroup/jobs/7/cpu.max": "max 100000",
            "sys/fs/cgroup/jobs/7/memory.max": "4096",
            "sys/fs/cgroup/jobs/7/step/memory.max": "max",
        },
        {
            "proc/self/cgroup": "4:memory:/slurm/job_7\n3:cpu,cpuacct:/docker/abc\n0::/",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "150000",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
            "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "4096",
        },
    ],
)
def test_control_groups(files, tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert (cgroups.cpu_quota(), cgroups.memory_limit()) == (None, None)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (cgroups.cpu_quota(), cgroups.memory_limit()) == (1.5, 4096)


@several_cores
def test_a_quota_limits_the_threads():
    program = "\n    from dlalang.native import cgroups\n    cgroups.cpu_quota = lambda: 0.5\n    print(threads())"
    assert python(_THREADS + program, **_UNSET) == "1"


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.4])
@pytest.mark.slow
def test_fork_while_another_thread_compiles(delay, empty_home):
    program = f"""
    import os, signal, threading, time, numpy, dlalang
    def work(algorithms, size):
        for algorithm in algorithms:
            dlalang.load("chol").compile(algorithm, b=8)(numpy.eye(size))
        a = numpy.ones((size, size))
        assert dlalang.plan("ij,jk", a, a)(a, a)[0, 0] == size
    thread = threading.Thread(target=work, args=(["chol1", "inline(chol2)"], 30))
    thread.start()
    time.sleep({delay})
    if not os.fork():
        signal.alarm(100)
        work(["chol3"], 31)
        os._exit(0)
    print(os.wait()[1])
    """
    assert python(program) == "0"


def test_the_cache_may_be_deleted_at_any_time(empty_home):
    program = """
    import os, shutil, numpy, dlalang
    for size, backend in ((20, "jit"), (21, "c"), (22, "jit")):
        dlalang.load("chol", backend=backend).compile(f"chol{size - 19}", b=8)(numpy.eye(size))
        shutil.rmtree(os.environ["DLALANG_HOME"])
        a = numpy.ones((size, size))
        print(dlalang.plan("ij,jk", a, a)(a, a)[0, 0])
        shutil.rmtree(os.environ["DLALANG_HOME"])
    """
    assert python(program).split() == ["20.0", "21.0", "22.0"]


def test_the_cache_keeps_to_its_limit(empty_home, monkeypatch):
    monkeypatch.setenv("DLALANG_CACHE_LIMIT", "200000")
    for number in range(100):
        code_cache.store(".o", str(number), bytes(10_000))
        assert code_cache.find(".o", "0"), "what is in use stays"
    assert sum(path.stat().st_size for path in empty_home.rglob("*.o")) <= 200_000


@pytest.mark.skipif(not shutil.which("qemu-x86_64"), reason="needs qemu-user")
@pytest.mark.parametrize("processor", ["Haswell", "Nehalem"])
@pytest.mark.slow
def test_a_store_can_be_shared_with_an_emulated_processor(processor, empty_home):
    program = """
    import numpy, dlalang
    a, eye = numpy.ones((40, 40)), 4 * numpy.eye(40)
    print(dlalang.einsum("ij,jk", a, a)[0, 0], dlalang.einsum("ij->", a))
    for backend in ("jit", "c"):
        print(dlalang.load("chol", backend=backend).compile("inline(chol3)", b=16)(eye.copy())[0, 0])
    """
    variables = {"DLALANG_EINSUM": "tiled", "OPENBLAS_CORETYPE": None}
    for prefix in ([], ["qemu-x86_64", "-cpu", processor]):
        assert python(program, prefix, **variables).split() == ["40.0", "1600.0", "2.0", "2.0"]
