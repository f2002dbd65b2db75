"""The workbench in a real browser."""

import re
import tomllib
from pathlib import Path

import pytest
from helpers import SOLVE
from playwright.sync_api import expect

LONG = 120_000
MARKUP = "<img src=x onerror=alert(1)>"


def downloaded(browser, name):
    with browser.expect_download() as download:
        browser.get_by_role("button", name=name).click()
    return Path(download.value.path()).read_bytes()


def test_three_levels_of_blas_by_clicks_alone(browser, workbench):
    """The example of Peise's dissertation."""
    browser.goto(workbench.url)
    for name in ("ddot", "dgemv", "dgemm"):
        browser.get_by_role("button", name=name, exact=True).click()
    expect(browser.get_by_text("300 samples")).to_be_visible()
    browser.get_by_role("button", name="Save").click()
    browser.get_by_role("button", name="Run").click()
    expect(browser.locator(".legend label")).to_have_text(["ddot", "dgemv", "dgemm"], timeout=LONG)
    expect(browser.locator(".chart .value")).to_have_count(30)
    expect(browser.get_by_text("Measured at threads=1")).to_be_visible()
    browser.locator(".chart .value").last.hover()
    median = re.search(r"dgemm, n = 500\nmedian: (\S+)", browser.locator("#tip").inner_text())[1]
    expect(browser.get_by_role("row", name=f"dgemm 500 measured {median} ")).to_have_count(1)
    assert downloaded(browser, "CSV").count(b"\n") == 31
    assert downloaded(browser, "PNG").startswith(b"\x89PNG")
    assert b"Measured at" in downloaded(browser, "SVG")
    saved = tomllib.loads((workbench.folder / "study.toml").read_text())
    assert saved["series"][2] == {"calls": ["dgemm N N n n n 1 A n B n 1 C n"]}


@pytest.mark.slow
def test_fields_overlays_and_text_that_stays_text(browser, workbench):
    study = 'repetitions = 1\n[range]\nn = [8, 16]\n[[series]]\ncalls = ["dgemv N n n 1 A n x 1 1 y 1"]\n'
    (workbench.folder / f"{MARKUP}.toml").write_text(study)
    browser.goto(workbench.url)
    browser.get_by_label("Open a file").first.select_option(f"{MARKUP}.toml")
    card = browser.get_by_role("region", name="dgemv")
    card.get_by_label("m", exact=True).fill("3*q")
    card.get_by_label("Label").fill(MARKUP)
    expect(card.get_by_label("ldA")).to_have_value("3*q")
    expect(card.locator(".error")).to_contain_text("'q' in '3*q'")
    card.get_by_label("m", exact=True).fill("3*n")
    card.get_by_role("checkbox", name="A", exact=True).click()
    for _ in range(2):
        browser.get_by_role("link", name="Experiments").click()
        browser.get_by_role("button", name="Run").click()
        expect(browser.locator(".legend label")).to_be_visible(timeout=LONG)
    browser.locator(".files input:not(:checked)").click()
    expect(browser.locator(".legend label")).to_have_text([f"{MARKUP}-2: {MARKUP}", f"{MARKUP}: {MARKUP}"])
    expect(browser.locator("img")).to_have_count(0)
    assert '"cold": ["A"]' in (workbench.folder / f"{MARKUP}.samples.jsonl").read_text()


def test_an_algorithm_is_mended_predicted_and_measured(browser, workbench):
    browser.goto(f"{workbench.url}#algorithms")
    browser.get_by_label("Source").fill(SOLVE)
    for label, value in (
        ("range of n", "32,64"),
        ("range of k", "8"),
        ("block size", "16"),
        ("block sizes to try", "8,16"),
    ):
        browser.get_by_label(label, exact=True).fill(value)
    browser.get_by_label("Source").fill(SOLVE.replace("L21", "L12"))
    expect(browser.locator(".editor span.error")).to_have_text("L12")
    expect(browser.locator(".marks")).to_contain_text("Line 8: L12 lies in the upper triangle")
    expect(browser.get_by_role("button", name="Measure")).to_be_disabled()
    browser.get_by_label("Source").fill(SOLVE.replace("eager", "mended"))
    expect(browser.locator(".marks")).to_be_empty()
    browser.get_by_role("button", name="Next").click()
    expect(browser.locator(".editor .current")).to_contain_text("B2 := B2 - L21 * B1")
    expect(browser.locator(".operands .written")).to_have_count(1)
    expect(browser.locator(".legend label")).to_have_text(["mended", "mended"], timeout=LONG)
    expect(browser.get_by_text("Predicted at n=64 k=8")).to_be_visible()
    browser.get_by_role("button", name="Measure").click()
    expect(browser.locator(".legend label")).to_have_text(["mended, predicted", "mended, measured"] * 2, timeout=LONG)
