"""The dashboard in a browser, against a real server that has a token."""

import pytest
from page.browser import KEPT, TASK, VALUES, assert_markup_stayed_text, copied_sql, values_shown
from playwright.sync_api import expect
from service.harness import QUICK, VERY_LONG, Server

pytestmark = pytest.mark.slow

TOKEN = "sesame"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard"), token=TOKEN) as running:
        yield running


@pytest.fixture
def subject(server, marked_up):
    database, model, task = marked_up
    return {"database": server.upload("databases", database), "model": server.upload("models", model), "task": task}


def sign_in(page, server, job_id=None, token=TOKEN):
    page.goto(server.url + (f"/#job={job_id}" if job_id else ""))
    page.get_by_label("API token").fill(token)
    page.keyboard.press("Enter")


def upload(page, noun, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=f"Upload a {noun}").click()
    chooser.value.set_files(path)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    pytest.fail("the Tab key does not reach it")


def test_from_upload_to_sql_that_duckdb_runs(page, server, marked_up):
    database, model, _ = marked_up
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    sign_in(page, server)
    for noun, path in (("database", database), ("model", model)):
        upload(page, noun, path)
        expect(page.get_by_label(noun.capitalize(), exact=True)).to_contain_text(path.name)
    expect(page.get_by_label("Task", exact=True)).to_have_value(TASK)
    page.get_by_text("More options").click()
    for label, value in {
        "Largest size": "1",
        "Instances": "30",
        "Seed": "7",
        "Only instances where": "age > 25",
    }.items():
        page.get_by_label(label, exact=True).fill(value)
    press(page, "Explain")

    for value in VALUES:
        expect(page.get_by_role("region", name="Rows")).to_contain_text(value)
    expect(page.get_by_role("region", name="Rows")).to_contain_text(str(2**60 + 1))
    expect(page.get_by_role("navigation")).to_contain_text(model.name)
    assert_markup_stayed_text(page)
    result = server.job(page.url.partition("#job=")[2])["result"]
    sql = copied_sql(page)
    assert sql == result["sql"]
    assert values_shown(database, sql) >= set(VALUES)

    # Without its only column, the answer is the empty one, if it is measured on the same instances and samples.
    page.get_by_role("checkbox", name=KEPT).uncheck()
    expect(page.locator(".status")).to_contain_text(f"deviation {result['empty_deviation']['mean']:.3f}")
    score = server.job(server.http.get("/v1/scores").json()["items"][0]["id"])["result"]
    assert (score["measured_on"], score["deviation"]) == (result["measured_on"], result["empty_deviation"])
    assert not values_shown(database, copied_sql(page)) & set(VALUES)
    page.get_by_role("checkbox", name=KEPT).check()
    assert copied_sql(page) == sql

    page.get_by_label("Download for").select_option("mysql")
    for name, beginning in (("↓ .sql", b"CREATE OR REPLACE VIEW `"), ("↓ dbt", b"PK"), ("Download report", b"<!doc")):
        with page.expect_download() as download:
            press(page, name)
        assert download.value.path().read_bytes().startswith(beginning)
    assert all(url.startswith(server.url) for url in requests)


def test_a_narrow_screen_and_the_keyboard_suffice(page, server, subject):
    job = server.result(subject | QUICK | {"max_size": 1})
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, server, job["id"])
    expect(page.get_by_role("region", name="Rows")).to_contain_text(VALUES[0])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    box = page.get_by_role("checkbox", name=KEPT)
    tab_to(page, box)
    page.keyboard.press("Space")
    expect(page.locator(".status")).to_contain_text("deviation")
    expect(box).to_be_focused()
    tab_to(page, page.get_by_role("button", name="Size 1"))
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Size 0")).to_be_focused()
    assert page.get_by_role("group", name="The views as SQL").text_content() == job["result"]["frontier"][0]["sql"]


def test_an_audit_shows_its_findings(page, server, subject):
    sign_in(page, server)
    page.get_by_label("Job", exact=True).select_option("audit")
    page.get_by_label("Forbidden columns").fill(f"{KEPT}, people.age")
    press(page, "Audit")
    for text in ("alarm: column leak", f"The model relies on {KEPT}", "does not measurably rely on people.age"):
        expect(page.get_by_role("region", name="Audit")).to_contain_text(text)
    assert_markup_stayed_text(page)


def test_a_job_can_be_cancelled_and_deleted(page, server, subject):
    job_id = server.submit(subject | VERY_LONG)
    sign_in(page, server, job_id)
    press(page, "Cancel")
    expect(page.get_by_role("heading", level=1)).to_have_text("The job was cancelled")
    expect(page.get_by_role("navigation")).to_contain_text("cancelled")
    press(page, "Delete")
    expect(page.get_by_role("heading", level=1)).to_have_text("See what your model relies on")
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("There is no such job")


def test_each_failure_says_what_is_wrong(page, server, subject, tmp_path):
    sign_in(page, server, token="wrong")
    expect(page.get_by_role("alert")).to_contain_text("did not accept")
    sign_in(page, server)

    (tmp_path / "notes.txt").write_text("no bundle")
    upload(page, "model", tmp_path / "notes.txt")
    expect(page.get_by_role("alert")).to_contain_text("notes.txt")

    page.get_by_text("More options").click()
    page.get_by_label("Only instances where").fill("height > 2")
    press(page, "Explain")
    expect(page.get_by_role("alert").last).to_contain_text("height")

    page.get_by_label("Only instances where").fill("")
    page.get_by_label("One entity").fill("123456")
    press(page, "Explain")
    expect(page.get_by_role("heading", level=1)).to_have_text("The job failed")
    expect(page.get_by_role("main").get_by_role("alert")).to_contain_text("123456")
