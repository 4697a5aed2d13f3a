"""Headless Chromium from PATH, set up so that neither it nor selenium downloads anything."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
)
DESKTOP, PHONE = (1280, 900), (375, 720)


@contextmanager
def chromium(profile):
    """A selenium driver that keeps its data in the empty folder `profile`. Skips if there is no browser."""
    webdriver = pytest.importorskip("selenium.webdriver")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*FLAGS, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root with its sandbox
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def visit(browser, path, size):
    """Open a file or an address on a screen of `size` CSS pixels."""
    metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size[0] < 640}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get(path if isinstance(path, str) else path.as_uri())


def boxes(browser, selector):
    """The left, top, right and bottom of each element, in the window's pixels."""
    script = """return [...document.querySelectorAll(arguments[0])].map(item => item.getBoundingClientRect())
        .map(box => [box.left, box.top, box.right, box.bottom])"""
    return np.array(browser.execute_script(script, selector)).reshape(-1, 4)
