"""A browser page that fails its test on any script error, dialog or breach of the content security policy."""

import pytest
from page.browser import TASK, chromium, marked_up_database
from service.harness import PATIENCE


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        opened = context.new_page()
        opened.on("pageerror", faults.append)
        opened.on("dialog", lambda dialog: (faults.append(dialog), dialog.accept()))
        opened.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield opened
    assert faults == []


@pytest.fixture(scope="session")
def marked_up(tmp_path_factory):
    """The database, the model and the task."""
    import whyview

    folder = tmp_path_factory.mktemp("marked-up")
    database = marked_up_database(folder / "<u>notes.duckdb")
    return database, whyview.train(database, TASK, folder / "<u>notes.whyview", epochs=40), TASK
