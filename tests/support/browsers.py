"""Chromium, and axe-core's check of a page. Importing this skips the tests where either is missing."""

import shutil
from contextlib import contextmanager

import pytest

playwright = pytest.importorskip("playwright.sync_api")
Axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe
if not (CHROMIUM := shutil.which("chromium") or shutil.which("chromium-browser")):
    pytest.skip("needs chromium on PATH", allow_module_level=True)
expect = playwright.expect
expect.set_options(timeout=30_000)


@contextmanager
def chromium(*flags):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=[*quiet, *flags])
        yield browser
        browser.close()


def assert_accessible(page):
    results = Axe().run(page)
    assert not results.violations_count, results.generate_report()
