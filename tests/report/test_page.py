"""The HTML report, in a real browser, and the plots."""

from pathlib import Path

import pytest
from helpers import ROOT, SOLVE

ODD_NAME = "=</script><b>*/ it's"


@pytest.fixture
def odd(dlac):
    Path("solve.dla").write_text(SOLVE.replace("eager", f'"{ODD_NAME}"'))
    return "solve.dla n=32,64 k=8 b=16"


def test_the_page(browser, dlac, odd):
    browser.context.set_offline(True)
    Path("run.json").write_text(dlac(f"run {odd} --json").out)
    assert dlac("report run.json", ROOT / "tests/stored/samples-1.jsonl").status == 0
    browser.goto(Path("report.html").resolve().as_uri())
    section = browser.locator("section").first
    assert (browser.locator("section").count(), section.locator("svg.blocks").count()) == (2, 2)
    assert (section.locator(".legend").inner_text().strip(), browser.locator("b").count()) == (ODD_NAME, 0)
    section.locator(".metric").select_option("seconds")
    section.locator(".statistic").select_option("max")
    assert ", max" in section.locator(".chart").text_content()
    section.locator(".value").last.hover()
    assert "n = 64\nmedian:" in browser.locator("#tip").inner_text()
    with browser.expect_download() as download:
        section.locator(".download").click()
    assert f"'{ODD_NAME}" in Path(download.value.path()).read_text()
    assert "Measured at k=8 b=16 threads=1. Bands run" in section.inner_text()
    assert section.locator("tr").count() == 3


def test_names_stay_text(dlac, odd):
    assert f"'{ODD_NAME}," in dlac(f"predict {odd} --csv").out
    assert dlac("explain solve.dla n=32 k=8 b=16 --dot").out.startswith(f'digraph "{ODD_NAME}" {{')
    assert dlac.json(f"run {odd} --backend c")["results"][0]["residual"] < 30


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("predict chol n=32:96:32 b=32", "sizes.png", b"\x89PNG"),
        ("predict chol n=96 b=16,32", "blocks.svg", b"<?xml"),
        ("accuracy chol n=96 b=32", "accuracy.pdf", b"%PDF"),
        ("explain chol n=96 b=32", "kernels.png", b"\x89PNG"),
        ("explain chol --alg chol3 n=96 b=32 --roofline", "roofline.png", b"\x89PNG"),
    ],
)
def test_plots(line, name, start, dlac):
    assert dlac(f"{line} --plot {name}").status == 0
    assert Path(name).read_bytes().startswith(start)
