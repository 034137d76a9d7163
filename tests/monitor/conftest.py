import pytest
from playwright.sync_api import expect

from tests.daemon.rig import PATIENCE_S
from tests.monitor.rig import NO_BROWSER, TOUCH_SCREEN, chromium, find_browser


@pytest.fixture
def page():
    """A tab the size of the touch screen. An error in its script fails the test."""
    if not find_browser():
        pytest.skip(NO_BROWSER)
    expect.set_options(timeout=1000 * PATIENCE_S)
    errors = []
    with chromium() as browser:
        page = browser.new_page(viewport=TOUCH_SCREEN)
        page.on("pageerror", errors.append)
        yield page
    assert not errors
