"""Jobs that are cancelled or interrupted. Slurm is a real one, without accounting."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

STUDY = "repetitions = 100000\nrange = {n = [100, 200, 300]}\n[[series]]\ncalls = ['dgemm N N n n n 1 A n B n 1 C n']\n"
DRIVER = """
import pathlib, signal, subprocess, sys, time

def await_(condition):
    end = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.2)

def queue():
    return subprocess.run(["squeue", "--noheader", "--format=%F"], capture_output=True, text=True).stdout.split()

def processes():
    return pathlib.Path(f"/proc/{dlac.pid}/task").glob("*/children")

def is_alive(number):
    try:
        return pathlib.Path(f"/proc/{number}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False

action, *options = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
dlac = subprocess.Popen([sys.executable, "-m", "dlalang", "experiment", "study.toml", "--jobs", "3", *options])
try:
    await_(lambda: any(part.stat().st_size > 1000 for part in pathlib.Path().glob("*.jobs/*.jsonl")))
    children = [child for path in processes() for child in path.read_text().split()]
    if action == "cancel":
        subprocess.run(["scancel", queue()[0]], check=True)
    else:
        dlac.send_signal(signal.SIGINT)
    print(dlac.wait(100))
    await_(lambda: not queue() if options else not any(map(is_alive, children)))
finally:
    dlac.kill()
"""
WORKBENCH = """
import pathlib, subprocess, time, tomllib
from dlalang.workbench.actions import Actions
from dlalang.workbench.folder import Folder

actions, study = Actions(Folder(pathlib.Path())), tomllib.loads(pathlib.Path("study.toml").read_text())
actions.run("study.toml", study | {"repetitions": 1}, 2, "time=5", None)
while actions.job()["state"] == "running":
    time.sleep(0.2)
print(actions.job()["state"], len(actions.results(["study.samples.jsonl"])["lines"][0]["points"]))
actions.run("study.toml", study, 2, "", None)
while not list(pathlib.Path().glob("study-2.*.jobs/*.jsonl")):
    time.sleep(0.2)
print(actions.stop()["state"])
while subprocess.run(["squeue", "--noheader"], capture_output=True).stdout:
    time.sleep(0.2)
"""


def drive(folder, *words, prefix=(), driver=DRIVER):
    (folder / "study.toml").write_text(STUDY)
    command = [*prefix, sys.executable, "-c", driver, *words]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=280)
    assert finished.returncode == 0, finished.stderr[-3000:]
    return finished


@pytest.mark.slow
def test_an_interrupt_ends_local_jobs(tmp_path):
    assert drive(tmp_path, "interrupt").stdout.strip() == "130"


@pytest.mark.skipif(not shutil.which("slurmd", path=os.defpath + ":/usr/sbin"), reason="needs slurm-wlm and munge")
@pytest.mark.slow
def test_slurm_jobs_that_are_cancelled_or_interrupted(tmp_path_factory):
    pytest.importorskip("submitit")
    cluster = [ROOT / "scripts/one_node_slurm.sh"]
    cancelled = drive(tmp_path_factory.mktemp("cancel"), "cancel", "--slurm", prefix=cluster)
    assert (cancelled.stdout.strip(), cancelled.stderr.count("it was cancelled")) == ("1", 3)
    assert "trying it again" not in cancelled.stderr
    assert drive(tmp_path_factory.mktemp("interrupt"), "interrupt", "--slurm", prefix=cluster).stdout.strip() == "130"
    from_the_page = drive(tmp_path_factory.mktemp("workbench"), prefix=cluster, driver=WORKBENCH)
    assert from_the_page.stdout.split() == ["done", "3", "stopped"]
