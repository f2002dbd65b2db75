import subprocess
from pathlib import Path

from helpers import ROOT, SANITIZERS, WARNINGS, cc


def test_under_sanitizers(tmp_path):
    sources = (Path(__file__).with_name("runtime_check.c"), *ROOT.glob("runtime_c/*.c"))
    cc(tmp_path, *WARNINGS, *SANITIZERS, "-pthread", "-I", ROOT / "runtime_c", *sources, "-o", "check")
    finished = subprocess.run([tmp_path / "check"], capture_output=True, text=True, timeout=60)
    assert (finished.returncode, finished.stderr) == (0, "")
