import os
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, finish, python


@pytest.mark.slow
def test_a_wheel_works_without_a_compiler(tmp_path, empty_home):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "CC": "no-such-compiler"}
    for line in ("predict chol n=70 b=16", "run chol n=70 b=16", "run ai,ibc->abc a=b=c=i=9 --family tiled"):
        outcome = finish(*line.split(), env=environment, cwd=tmp_path)
        assert outcome.returncode == 0, outcome.stderr
    program = """
        import numpy, dlalang, sys
        a = numpy.ones((70, 70))
        print(dlalang.einsum("ij,jk", a, a)[0, 0], "llvmlite" in sys.modules, dlalang.plan("ij,jk", a, a)(a, a)[0, 0])
    """
    assert python(program, ["env", "-C", tmp_path], **environment) == "70.0 False 70.0"
