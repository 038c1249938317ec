"""What a team does on the dashboard: sharing a result, deleting, and watching each other's jobs."""

import os
from pathlib import Path

import duckdb
import pytest
from page.browser import MARKUP, VALUES, assert_markup_stayed_text
from page.steps import TOKEN, expect_title, follow, labelled, press, sign_in
from playwright.sync_api import expect
from service.harness import QUICK, Server, eventually, shop_files

from support.nginx import nginx

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("administration"), token=TOKEN) as running:
        yield running


def listed(page):
    return page.get_by_role("navigation").get_by_role("link")


def make_link(page):
    shown = page.get_by_role("region", name="Share this result").locator("code")
    with page.expect_response(lambda response: response.request.method == "POST") as made:
        press(page, "Make a link")
    expect(shown).to_contain_text(made.value.json()["secret"])
    return shown.inner_text()


def test_a_link_opens_with_no_sign_in_until_it_is_revoked(page, browser, server, marked_up):
    ids = {"database": server.upload("databases", marked_up[0]), "model": server.upload("models", marked_up[1])}
    job = server.result(ids | QUICK | {"task": marked_up[2], "max_size": 1, "name": "<u>For the board"})
    with nginx(server.url) as url, browser.new_context() as elsewhere:
        sign_in(page, url, job["id"])
        press(page, "Share")
        without_rows = make_link(page)
        page.get_by_label("Show every row").check()
        with_rows = make_link(page)

        reader, asked = elsewhere.new_page(), []
        reader.on("request", lambda request: asked.append(request.url))
        reader.goto(without_rows)
        assert_markup_stayed_text(reader)
        expect(reader.get_by_role("main")).to_contain_text("<u>For the board")
        assert reader.get_by_role("region", name="Rows").count() == reader.get_by_role("checkbox").count() == 0
        reader.goto(with_rows)
        expect(reader.get_by_role("region", name="Rows")).to_contain_text(VALUES[0])
        assert not [address for address in asked if "whyview_link_" in address.partition("#")[0]]

        page.get_by_role("button", name="Revoke").first.click()
        expect(page.get_by_role("dialog")).to_contain_text("can no longer open it")
        press(page.get_by_role("dialog"), "Revoke")
        expect(page.get_by_role("button", name="Revoke")).to_have_count(1)
        reader.reload()
        expect(reader.get_by_role("alert")).to_contain_text("revoked")
        assert page.locator(MARKUP).count() == 0


def test_a_database_is_deleted_with_its_sources_and_its_result_says_what_it_has_lost(page, server):
    # Enough rows for an index on the disk.
    files = shop_files() | {"visits.csv": b"visit_id,customer_id,pages\n"}
    files["visits.csv"] += "".join(f"{n},{1 + n % 200},{n % 7}\n" for n in range(200_001)).encode()
    source = server.http.post("/v1/sources", files=[("file", pair) for pair in files.items()]).json()["id"]
    database = server.result({"source": source, "name": "shop"}, "loads")["result"]["database"]
    asked = {"database": database, "task": {"entity": "customers", "label": "churned"}}
    model = server.result(asked | {"epochs": 3, "name": "churn"}, "trainings")["result"]["model"]
    job = server.result(asked | QUICK | {"model": model, "max_size": 1, "name": "Why they leave"})

    def traces():
        indexes = [
            file for file in Path(os.environ["WHYVIEW_CACHE"]).glob("*/*/source") if database in file.read_text()
        ]
        stored = [file for file in server.workspace.rglob("*") if file.name in (database, source, *files)]
        held = [file.path for worker in server.children("worker") for file in worker.open_files()]
        return [bool(found) for found in (indexes, stored, [path for path in held if database in path])]

    assert traces() == [True] * 3
    sign_in(page, server.url, job["id"])
    with page.expect_download() as download:
        press(page, "Download database")
    assert download.value.suggested_filename == "shop.duckdb"
    with duckdb.connect(download.value.path()) as connection:
        connection.execute(job["result"]["sql"])

    follow(page, "Storage")
    expect(page.get_by_role("group", name="Uploaded sources")).to_contain_text("MBthe database shop, 1 job")
    press(page, "Delete shop")
    goes, stays, breaks = (page.get_by_role("region", name=f"What {fate}") for fate in ("goes", "stays", "breaks"))
    expect(stays).to_contain_text("can be loaded again")
    page.get_by_label("Also delete the uploaded files").check()
    expect(goes).to_contain_text("The source customers.csv and 2 more")
    for text in ("The model churn", "“Why they leave”", "still hold table and column names"):
        expect(stays).to_contain_text(text)
    expect(breaks).to_contain_text("can no longer show rows")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("group", name="Uploaded sources")).to_have_count(0)
    assert traces()[:2] == [False] * 2
    eventually(lambda: not any(traces()), "the worker to close the database")

    listed(page).filter(has_text="Why they leave").click()
    expect(page.get_by_role("main")).to_contain_text("Its database shop has been deleted")
    expect(page.get_by_role("main")).to_contain_text("Model churn on shop")
    assert page.get_by_role("main").get_by_role("checkbox").count() == page.get_by_role("alert").count() == 0


def test_revoking_ones_own_token_warns_first_and_a_new_one_starts_weakest(page, server):
    own = server.http.post("/v1/tokens", json={"name": "ann", "role": "admin"}).json()["token"]
    sign_in(page, server.url, token=own)
    follow(page, "Tokens")
    labelled(page.get_by_role("main"), "Name").fill("bob")
    labelled(page, "Role").select_option("admin")
    press(page, "Make a token")
    expect(labelled(page, "Role")).to_have_value("read")

    dialog = page.get_by_role("dialog")
    press(page, "Revoke bob")
    expect(dialog).to_contain_text("Revoke the token of bob?")
    expect(dialog).not_to_contain_text("your own token")
    press(dialog, "Keep it")
    press(page, "Revoke ann")
    expect(dialog).to_contain_text("This is your own token")
    press(dialog, "Revoke")
    expect_title(page, "This server needs a token")
    assert [token["name"] for token in server.http.get("/v1/tokens").json()["items"]] == ["bob"]


def test_an_open_list_catches_up_after_a_restart_and_finds_what_it_shows(page, tmp_path, shop):
    with Server(tmp_path, token=TOKEN, workers=0) as server:
        asked, jobs = server.subject(shop) | {"task": "churn"}, page.get_by_role("navigation")
        sign_in(page, server.url)
        expect(jobs).to_contain_text("None yet")
        first = server.submit(asked | {"name": "A colleague's", "keep": ["customers.city", "orders.amount"]})
        expect(listed(page)).to_contain_text("waiting for a worker")
        server.stop()
        expect(jobs).to_contain_text("may be out of date")
        server.start()
        server.http.post(f"/v1/jobs/{first}/cancel")
        server.submit(asked, "distillations")
        expect(listed(page).locator(".state")).to_have_text(["waiting for a worker", "cancelled"])
        expect(jobs).not_to_contain_text("may be out of date")

        for shown in listed(page).all_inner_texts():
            page.get_by_label("Search jobs").fill(" ".join(word for word in shown.split() if ":" not in word))
            expect(listed(page).locator("b")).to_have_text([shown.splitlines()[0]])
        page.get_by_label("Search jobs").fill("")
        page.get_by_label("Status of the jobs").select_option("queued")
        expect(listed(page).locator("b")).to_have_text(["Model as SQL"])

        listed(page).click()
        expect(page.get_by_role("main")).to_contain_text("Waiting for a worker: none is running.")
        press(page, "Rename")
        page.keyboard.type("While it waits")
        page.keyboard.press("Enter")
        expect(listed(page).locator("b")).to_have_text(["While it waits"])
        labelled(page.get_by_role("form", name="New job"), "Name").fill("Once more")
        press(page, "Write as SQL")
        expect(page.get_by_role("main")).to_contain_text("The same request is under way already")
        expect(listed(page)).to_contain_text("Once more")
