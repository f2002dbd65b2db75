"""Whole programs on dlalang.einsum, beside their own back end and pytblis. Every run is a new process.

Times are those inside contractions, first calls included, and medians over the rounds. In each round dlalang
runs twice: from an empty store, and then with what that run has left. `background` is the CPU time of the
processes that dlalang started.

    python benchmarks/einsum_programs.py --threads 1
"""

import argparse
import contextlib
import json
import math
import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time

import common

COLUMNS = ("own", "pytblis", "empty store", "second process")
_SETTLING = 2.5
"""Seconds before each run. A virtual machine hands freed memory back to its host after two, and faults on such memory
cost ten times as much. Without the pause, a run's time depends on how soon it follows the last."""


def run_here(program: str, backend: str) -> None:
    import atexit

    found = {}

    @atexit.register  # Before dlalang's own handler is registered, so that it runs after it.
    def report() -> None:
        with contextlib.suppress(ChildProcessError):
            while True:
                os.wait()  # A helper that was ended at the exit counts too.
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(json.dumps(found | {"background": children.ru_utime + children.ru_stime}))

    import programs

    clock, start = programs.Clock(), time.perf_counter()
    value = programs.PROGRAMS[program](backend, clock)
    found.update(value=value, seconds=clock.seconds, calls=clock.calls, whole=time.perf_counter() - start)


def run_apart(program: str, backend: str, threads: int, store: str) -> dict:
    """The threads are set as a user would set them, with none of dlalang's variables."""
    command = [sys.executable, __file__, "--threads", str(threads), "--child", program, backend]
    environment = os.environ | {"DLALANG_HOME": store, "PYTHONHASHSEED": "0"}
    time.sleep(_SETTLING)
    finished = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(finished.stdout.splitlines()[-1])


def one_round(program: str, threads: int) -> dict[str, dict]:
    runs = {}
    with tempfile.TemporaryDirectory() as store:
        for backend in random.sample(["own", "pytblis", "dlalang"], 3):
            for column in COLUMNS[2:] if backend == "dlalang" else [backend]:
                runs[column] = run_apart(program, backend, threads, store)
    for column, run in runs.items():
        assert math.isclose(run["value"], runs["own"]["value"], rel_tol=1e-5), (program, column, runs)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("programs", nargs="*", help="by default all")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TBLIS_NUM_THREADS"):
        os.environ[variable] = str(arguments.threads)
    if arguments.child:
        run_here(*arguments.child)
        return
    from programs import PROGRAMS

    rows, gains = [], []
    for program in arguments.programs or PROGRAMS:
        rounds = [one_round(program, arguments.threads) for _ in range(arguments.rounds)]

        def medians(key: str, rounds: list[dict] = rounds) -> list[float]:
            return [statistics.median(runs[column][key] for runs in rounds) for column in COLUMNS]

        seconds, background = medians("seconds"), medians("background")
        gains.append([min(seconds[:2]) / ours for ours in seconds[2:]])
        rows.append(
            [
                program,
                rounds[0]["own"]["calls"],
                *(f"{inside:.3f} ({whole:.1f})" for inside, whole in zip(seconds, medians("whole"), strict=True)),
                "{:.2f}, {:.2f}".format(*gains[-1]),
                "{:.2f}, {:.2f}".format(*(max(ours - background[0], 0) for ours in background[2:])),
            ]
        )
        print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    title = f"Seconds inside contractions (and of the whole program), {arguments.threads} thread(s)"
    common.table(title, ["program", "calls", *COLUMNS, "over the better peer", "background"], rows)
    for column, ratios in zip(COLUMNS[2:], zip(*gains, strict=True), strict=True):
        print(f"{column}: geometric mean {statistics.geometric_mean(ratios):.2f}, lowest {min(ratios):.2f}")


if __name__ == "__main__":
    main()
