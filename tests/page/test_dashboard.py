"""The dashboard in a browser, against a real server that has a token."""

import pytest
from page.browser import KEPT, MARKUP, TASK, VALUES, assert_markup_stayed_text, copied_sql, values_shown
from page.steps import TOKEN, expect_title, follow, job_form, labelled, open_job, press, sign_in, upload_data
from playwright.sync_api import expect
from service.harness import QUICK, VERY_LONG, Server

import whyview

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard"), token=TOKEN) as running:
        yield running


@pytest.fixture
def subject(server, marked_up):
    database, model, task = marked_up
    return {"database": server.upload("databases", database), "model": server.upload("models", model), "task": task}


def upload_bundle(page, path):
    follow(page, "Add a model")
    page.get_by_role("radio", name="Upload a bundle").check()
    labelled(page, "Bundle").set_input_files(path)
    press(page, "Upload")


def listed(page):
    return page.get_by_role("navigation").get_by_role("link")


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
    sign_in(page, server.url)
    upload_data(page, database)
    expect_title(page, "The database is ready")
    upload_bundle(page, model)
    expect_title(page, "The model is ready")
    for label, path in (("Database", database), ("Model", model)):
        expect(labelled(page, label)).to_contain_text(path.name)
    expect(page.get_by_label("Task", exact=True)).to_have_value(TASK)
    page.get_by_text("More options").click()
    for label, value in {
        "Largest size": "1",
        "Instances": "30",
        "Seed": "7",
        "Only cases where": "age > 25",
    }.items():
        page.get_by_label(label, exact=True).fill(value)
    press(page, "Explain")

    for value in VALUES:
        expect(page.get_by_role("region", name="Rows")).to_contain_text(value)
    expect(page.get_by_role("region", name="Rows")).to_contain_text(str(2**60 + 1))
    expect(page.get_by_role("navigation")).to_contain_text(model.name)
    assert_markup_stayed_text(page)
    result = open_job(page, server)["result"]
    sql = copied_sql(page)
    assert sql == result["sql"]
    assert values_shown(database, sql) >= set(VALUES)

    # Without its only column, the answer is the empty one, if it is measured on the same instances and samples.
    page.get_by_role("checkbox", name=KEPT).uncheck()
    expect(page.locator(".status")).to_contain_text(f"off by {result['empty_deviation']['mean']:.3f} ±")
    score = server.job(server.http.get("/v1/scores").json()["items"][0]["id"])["result"]
    assert (score["measured_on"], score["deviation"]) == (result["measured_on"], result["empty_deviation"])
    assert not values_shown(database, copied_sql(page)) & set(VALUES)
    page.get_by_role("checkbox", name=KEPT).check()
    assert copied_sql(page) == sql

    page.get_by_label("Download for").select_option("oracle")
    expect(page.get_by_text("tests have never run the oracle dialect")).to_be_visible()
    page.get_by_label("Download for").select_option("mysql")
    expect(page.get_by_text("tests run the mysql dialect")).to_be_visible()
    page.get_by_label("dbt prefix").fill("churn")
    for name, part in (
        ("↓ .sql", b"CREATE OR REPLACE VIEW `"),
        ("↓ dbt", b"churn_why_"),
        ("Download report", b"<!doc"),
    ):
        with page.expect_download() as download:
            press(page, name)
        assert part in download.value.path().read_bytes()
    assert all(url.startswith(server.url) for url in requests)


def test_a_narrow_screen_and_the_keyboard_suffice(page, server, subject):
    job = server.result(subject | QUICK | {"max_size": 1})
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, server.url, job["id"])
    expect(page.get_by_role("region", name="Rows")).to_contain_text(VALUES[0])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    box = page.get_by_role("checkbox", name=KEPT)
    tab_to(page, box)
    page.keyboard.press("Space")
    expect(page.locator(".status")).to_contain_text("off by")
    expect(box).to_be_focused()
    tab_to(page, page.get_by_text("How it was measured"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("button", name="Size 1"))
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Size 0")).to_be_focused()
    assert page.get_by_role("group", name="The views as SQL").text_content() == job["result"]["frontier"][0]["sql"]


def test_an_audit_has_its_verdict_on_its_page_and_in_the_list(page, server, subject):
    sign_in(page, server.url)
    labelled(page, "Job").select_option("audit")
    labelled(page, "Forbidden columns").fill(f"{KEPT}, people.age")
    press(page, "Audit")
    expect_title(page, "Audit failed")
    for text in (f"{KEPT} is used", f"{KEPT} gives the answer away", "people.age is not measurably used"):
        expect(page.get_by_role("region", name="What the audit found")).to_contain_text(text)
    assert_markup_stayed_text(page)
    expect(listed(page).first).to_contain_text("audit failed")
    assert page.locator(".good").count() == 0


def test_a_distillation_and_a_diff_start_from_the_form(page, server, subject, marked_up, tmp_path):
    other = server.upload("models", whyview.train(marked_up[0], TASK, tmp_path / "other.whyview", epochs=1))
    sign_in(page, server.url)
    labelled(page, "Model").select_option(subject["model"])
    labelled(page, "Job").select_option("distill")
    press(page, "Write as SQL")
    expect_title(page, "this SQL reproduces")
    expect(page.get_by_role("region", name="Rows")).to_contain_text("raw_output")

    labelled(page, "Job").select_option("diff")
    press(page, "Compare")
    expect(page.get_by_role("region", name="What each model relies on")).to_contain_text("second: other.whyview")
    assert open_job(page, server)["request"]["other_model"] == other
    server.http.delete(f"/v1/models/{other}").raise_for_status()


def test_a_job_is_found_by_its_name_and_opening_it_restores_its_options(page, server, subject):
    options = {"language": "join-projection", "keep": [KEPT], "seed": 2**60 + 1, "split": "train", "details": False}
    job = server.result(subject | QUICK | options | {"name": "<u>Before the fix", "samples": 5})
    server.result(subject | QUICK | {"max_size": 0})
    sign_in(page, server.url)
    page.get_by_label("Search jobs").fill("explanation before FIX")
    expect(listed(page)).to_have_count(1)
    expect(listed(page)).to_contain_text("language=join-projection")
    expect(listed(page)).not_to_contain_text("samples")
    listed(page).click()
    expect(labelled(page, "The views choose")).to_have_value("join-projection")
    with page.expect_response(lambda response: response.request.method == "POST") as sent:
        press(page, "Explain")
    assert (sent.value.headers["whyview-job"], sent.value.json()["id"]) == ("existing", job["id"])

    page.reload()
    press(page, "Rename")
    page.keyboard.type("<u>After")
    page.keyboard.press("Enter")
    expect(listed(page).filter(has_text="<u>After")).to_have_count(1)
    assert page.locator(MARKUP).count() == 0


def test_a_job_has_a_place_in_the_queue_and_can_be_cancelled_and_deleted(page, server, subject):
    running = server.submit(subject | VERY_LONG)
    server.await_computing(running)
    first, second = (server.submit(subject | VERY_LONG | {"seed": seed}) for seed in (1, 2))
    try:
        sign_in(page, server.url, second)
        expect(page.get_by_role("main")).to_contain_text("Number 2 in the queue")
        expect(listed(page).locator(".state")).to_contain_text(["no. 2 in queue", "next in queue", "running"])
        press(page, "Cancel")
        expect_title(page, "The job was cancelled")
    finally:
        for job_id in (first, running):
            server.http.delete(f"/v1/jobs/{job_id}")
    expect(listed(page).first).to_contain_text("cancelled")
    press(page, "Delete")
    press(page.get_by_role("dialog"), "Delete")
    expect_title(page, "See what your model relies on")
    page.go_back()
    expect_title(page, "There is no such job")


def test_a_reading_token_sees_the_result_and_no_control_that_it_cannot_use(page, server, subject):
    job = server.result(subject | QUICK | {"max_size": 1})
    sign_in(page, server.url)
    follow(page, "Tokens")
    labelled(page.get_by_role("main"), "Name").fill("ann")
    press(page, "Make a token")
    token = page.get_by_role("main").get_by_role("status").locator("code").inner_text()
    press(page, "Sign out")

    methods = set()
    page.on("request", lambda request: methods.add(request.method))
    page.get_by_label("API token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("main")).to_contain_text("Your token may only read")
    page.goto(f"{server.url}/#job={job['id']}")
    expect(page.get_by_role("region", name="Rows")).to_contain_text(VALUES[0])
    page.get_by_text("How it was measured").click()
    page.get_by_role("button", name="Size 0").click()
    assert copied_sql(page) == job["result"]["frontier"][0]["sql"]
    assert page.get_by_role("form").count() == page.get_by_role("checkbox").count() == 0
    assert not {"Rename", "Delete", "Tokens", "Share", "Download database"} & set(
        page.locator("button, a").all_inner_texts()
    )
    assert methods == {"GET"}

    (made,) = server.http.get("/v1/tokens").json()["items"]
    server.http.delete(f"/v1/tokens/{made['id']}").raise_for_status()
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("did not accept")


def test_each_failure_says_what_is_wrong(page, server, subject, tmp_path):
    sign_in(page, server.url, token="wrong")
    expect(page.get_by_role("alert")).to_contain_text("did not accept")
    sign_in(page, server.url)

    (tmp_path / "notes.txt").write_text("no bundle")
    upload_bundle(page, tmp_path / "notes.txt")
    expect(page.get_by_role("alert")).to_contain_text("notes.txt")

    form = job_form(page)
    form.get_by_text("More options").click()
    for label, value, named in (("Only cases where", "height > 2", "height"), ("One entity", "123456", "123456")):
        labelled(form, label).fill(value)
        press(form, "Explain")
        expect(form.get_by_role("alert")).to_contain_text(named)
        labelled(form, label).fill("")
