"""The manual's examples run, and its links and its table of packages are true."""

import ast
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_NAMED = re.compile(r"(?:#|/\*) (\w+\.\w+)")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.slow
def test_examples_and_links(page, dlac):
    """A block that starts with a file's name is that file. `console` blocks take too long to run here."""
    if page.stem == "recipes" and not find_spec("pyscf"):
        pytest.skip("needs the extra 'clients'")
    text = page.read_text()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        named = _NAMED.match(block)
        Path(name := named[1] if named else "block.dla").write_text(block)
        if language == "dla":
            assert dlac("check", name).status == 0, block
        elif command := {"sh": ["bash", "-e"], "python": [sys.executable]}.get(language):
            finished = subprocess.run([*command, "-c", block], env=environment, capture_output=True, text=True)
            assert finished.returncode == 0, finished.stderr
    for line in re.findall(r"\| `dlac (.*)` \|$", text, re.MULTILINE):
        assert dlac(line).status == 0, line
    for link in re.findall(r"\]\((?!https:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_imports_point_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert sorted(layers) == sorted(path.parent.name for path in ROOT.glob("dlalang/*/__init__.py"))
    for place, layer in enumerate(layers):
        for path in (ROOT / "dlalang" / layer).rglob("*.py"):
            nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom))
            used = {node.module.split(".")[1] for node in nodes if node.module.startswith("dlalang.")}
            assert used.isdisjoint(layers[place + 1 :]), path
