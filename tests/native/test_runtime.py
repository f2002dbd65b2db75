import subprocess
import sysconfig
from pathlib import Path

import numpy as np
from helpers import ROOT, SANITIZERS, WARNINGS, cc


def test_under_sanitizers(tmp_path):
    sources = (Path(__file__).with_name("runtime_check.c"), *ROOT.glob("runtime_c/*.c"))
    cc(tmp_path, *WARNINGS, *SANITIZERS, "-pthread", "-I", ROOT / "runtime_c", *sources, "-o", "check")
    finished = subprocess.run([tmp_path / "check"], capture_output=True, text=True, timeout=60)
    assert (finished.returncode, finished.stderr) == (0, "")


def test_the_planner_and_the_extension_compile_without_warnings(tmp_path):
    includes = [f"-isystem{folder}" for folder in (sysconfig.get_path("include"), np.get_include())]
    cc(tmp_path, *WARNINGS, "-fsyntax-only", *ROOT.glob("runtime_c/contract/*.c"), *ROOT.glob("runtime_c/apply/*.c"))
    cc(tmp_path, *WARNINGS, "-fsyntax-only", "-fopenmp", *ROOT.glob("runtime_c/tasks/*.c"))
    cc(tmp_path, *WARNINGS, "-Wno-pedantic", "-fsyntax-only", *includes, *ROOT.glob("runtime_c/python/*.c"))
