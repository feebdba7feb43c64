"""Headless Chromium or Firefox, for the tests of the HTML report."""

import base64
import io
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from pypdf import PdfReader
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.common.print_page_options import PrintOptions
from selenium.webdriver.support.wait import WebDriverWait

_QUIET = (
    *("--headless", "--window-size=1300,1400", "--no-first-run", "--disable-quic", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"),
)
_PIXEL_OF = """
const plot = document.querySelector(`#${arguments[2]} .plot`), box = plot.getBoundingClientRect();
const { xaxis, yaxis } = plot._fullLayout;
return [box.left + xaxis._offset + xaxis.d2p(arguments[0]), box.top + yaxis._offset + yaxis.d2p(arguments[1])];
"""


def _chromium():
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in (*_QUIET, *as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def _firefox():
    binary, driver = shutil.which("firefox"), shutil.which("geckodriver")
    if not (binary and driver):
        pytest.skip("firefox and geckodriver are not both on PATH")
    options = webdriver.FirefoxOptions()
    options.binary_location = binary
    for flag in ("--headless", "--width=1300", "--height=1400"):
        options.add_argument(flag)
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


class Browser:
    def __init__(self, name):
        self.driver = {"chromium": _chromium, "firefox": _firefox}[name]()
        self.keeps_logs = name == "chromium"

    def open(self, path):
        self.driver.get("about:blank")
        if self.keeps_logs:
            self.errors(), self.requests()
        self.driver.get(Path(path).resolve().as_uri())
        self.wait(lambda: self.run("return document.body.dataset.ready"))

    def wait(self, condition):
        return WebDriverWait(self.driver, 20, 0.05).until(lambda _: condition())

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector)

    def pixel_of(self, x, y, panel="map"):
        """Where a point of a chart is in the window."""
        self.run("document.getElementById(arguments[0]).scrollIntoView()", panel)
        return [round(each) for each in self.run(_PIXEL_OF, x, y, panel)]

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def wheel(self, pixel, down):
        ActionChains(self.driver).scroll_from_origin(ScrollOrigin.from_viewport(*pixel), 0, down).perform()

    def printed(self):
        """The text of the page as a PDF."""
        return "\n".join(self.sheets())

    def sheets(self):
        """The text of each sheet, on A4 in landscape."""
        options = PrintOptions()
        options.page_width, options.page_height, options.orientation = 21.0, 29.7, "landscape"
        pdf = PdfReader(io.BytesIO(base64.b64decode(self.driver.print_page(options))))
        return [page.extract_text() for page in pdf.pages]

    @contextmanager
    def in_frame(self, path, width):
        """The page at a width below the least that a window can have."""
        Path("frame.html").write_text(f"<body data-ready=yes><iframe src={path} width={width} height=800></iframe>")
        self.open("frame.html")
        self.driver.switch_to.frame(0)
        self.wait(lambda: self.run("return document.body?.dataset.ready"))
        yield
        self.open(path)

    def point_at(self, pixel, click=False, drag_to=None):
        actions = ActionBuilder(self.driver, duration=20)
        actions.pointer_action.move_to_location(*pixel)
        if click:
            actions.pointer_action.pause(0.2).click()
        if drag_to:
            actions.pointer_action.pointer_down().move_to_location(*drag_to).pointer_up()
        actions.perform()

    def touch(self, *strokes):
        """Each finger goes from one pixel to another, all at once."""
        actions = ActionBuilder(self.driver)
        for number, (start, end) in enumerate(strokes):
            finger = actions.add_pointer_input("touch", f"finger {number}")
            finger.create_pointer_move(duration=0, x=start[0], y=start[1])
            finger.create_pointer_down(button=0)
            finger.create_pointer_move(duration=100, x=end[0], y=end[1])
            finger.create_pointer_up(button=0)
        actions.perform()

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        """The addresses asked for since the last call, but for data that the page holds itself."""
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        urls = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
        return [url for url in urls if not url.startswith(("data:", "blob:", "chrome:"))]
