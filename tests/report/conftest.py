import functools
import os
import shlex
import shutil

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.report.pages import reported


@pytest.fixture(scope="module")
def browser():
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=installed)
        except Error as error:
            if os.environ.get("COORDEE_REQUIRE_BROWSER"):
                raise
            pytest.skip(f"no Chromium could be started: {str(error).splitlines()[0]}")
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """Open a report offline. The test fails if the page logs an error or asks for anything else."""
    context, faults = browser.new_context(viewport={"width": 1440, "height": 900}, offline=True), []

    def opened(path):
        page = context.new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert not faults


@pytest.fixture
def projector(open_page):
    """Open a page at a projector's size, with messages that come to rest at once."""

    def opened(path, width=1280, height=720):
        page = open_page(path)
        page.emulate_media(reduced_motion="reduce")
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("dispatchEvent(new Event('resize'))")  # the browser's own event comes a frame later
        return page

    return opened


@pytest.fixture(scope="session")
def report_of(tmp_path_factory):
    """Return the page of a command line, such as `solve --set cells=7`. Each is run once."""

    @functools.cache
    def made(line):
        command, *arguments = shlex.split(line)
        return reported(tmp_path_factory.mktemp("run"), *arguments, command=command)

    return made
