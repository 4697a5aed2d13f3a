"""Headless Chromium from PATH, set up so that nothing is downloaded, and the review page in it."""

import os
import shutil
import signal
import subprocess
import sys
import time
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
LEFT, UP, RIGHT, DOWN, ENTER, ESCAPE = "\ue012", "\ue013", "\ue014", "\ue015", "\ue007", "\ue00c"
IDLE = """return document.body.ariaBusy === 'false' && !document.querySelector('.loading')
    && !document.getElementById('no-waveforms').textContent.startsWith('Reading')"""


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


@contextmanager
def review_process(store, *arguments):
    """The process, with the page's `address`. It is stopped as Ctrl-C stops it."""
    command = [sys.executable, "-m", "obspy_scusum", "review", str(store), "--no-browser", *arguments]
    # A job in a shell's background would otherwise hand down its deafness to Ctrl-C.
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.address = process.stdout.readline().strip()
            yield process
        finally:
            process.send_signal(signal.SIGINT)


class Page:
    """The review page. Each action waits until the page has come to rest."""

    def __init__(self, browser, address, size=DESKTOP):
        self.browser = browser
        visit(browser, address, size)
        self.settle()

    def wait(self, holds):
        deadline = time.monotonic() + 120  # the first relocation may compile the locator
        while not holds():
            assert time.monotonic() < deadline, self.text("#notice")
            time.sleep(0.01)

    def settle(self):
        self.wait(lambda: self.browser.execute_script(IDLE))

    def actions(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.browser, duration=0)

    def press(self, *keys):
        """All at once, and wherever the focus is."""
        self.actions().send_keys(*keys).perform()
        self.settle()

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def click(self, selector):
        self.find(selector).click()
        self.settle()

    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(item => item.textContent).join('|')"
        return self.browser.execute_script(script, selector)

    @property
    def facts(self):
        """Read in one go, since the page may be drawing."""
        script = """return [...document.querySelectorAll("#viewer dt")]
            .map(name => [name.textContent, name.nextElementSibling.textContent])"""
        return dict(self.browser.execute_script(script))
