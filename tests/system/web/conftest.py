import pytest

from support.web import LAPTOP, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    pages, errors = [], []

    def open_page(rig, view="", device=LAPTOP, prepare=lambda page: None):
        page = browser.new_page(**device)
        pages.append(page)
        page.on("pageerror", lambda error: errors.append(error))
        prepare(page)
        page.goto(f"http://127.0.0.1:{rig.port}/{view}")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not errors
