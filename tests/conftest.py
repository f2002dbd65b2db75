import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

# Before NumPy loads. Each worker of pytest-xdist has one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["DLALANG_THREADS"] = "1"
os.environ["DLALANG_PATIENCE"] = "0"
for variable in ("DLALANG_BLAS", "DLALANG_EINSUM", "DLALANG_ISA", "DLALANG_MEMORY_LIMIT", "DLALANG_CACHE_LIMIT"):
    os.environ.pop(variable, None)


def pytest_addoption(parser):
    parser.addoption("--update-golden", action="store_true", help="rewrite the files in tests/golden")


def pytest_configure(config):
    home = os.environ["DLALANG_HOME"] = tempfile.mkdtemp(prefix="dlalang-tests-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))


@pytest.fixture
def empty_home(tmp_path, monkeypatch):
    monkeypatch.setenv("DLALANG_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def dlac(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    import json
    import shlex

    from dlalang.cli.main import execute

    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        capsys.readouterr()
        status = execute([*shlex.split(line), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    def as_json(line, *more):
        outcome = run(line, *more, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    run.json = as_json
    return run


@pytest.fixture
def browser():
    """A page of Chromium, on which any error of a script fails the test."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        page, errors = chromium.new_context().new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors


@pytest.fixture
def golden(request):
    def compare(name, text):
        path = Path(__file__).parent / "golden" / name
        if request.config.getoption("--update-golden"):
            path.write_text(text)
        assert text == path.read_text(), "run pytest --update-golden if the change is meant"

    return compare


@pytest.fixture(params=["auto", "reproducible", "tiled", "numpy"])
def mode(request, monkeypatch):
    """Each value of DLALANG_EINSUM."""
    monkeypatch.setenv("DLALANG_EINSUM", request.param)
