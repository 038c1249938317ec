"""The dashboard's pages that lead to a model: the demo, the review of keys and times, and task files."""

import shutil

import pytest
import yaml
from page.browser import MARKUP, assert_first_screen_shows
from page.steps import expect_title, follow, job_form, labelled, open_job, press, upload_data
from playwright.sync_api import expect
from service.harness import Server

from whyview.explainers.options import ExplainOptions

pytestmark = pytest.mark.slow

ODD = "<u>no: 'é"
KEEP = ExplainOptions.model_fields["keep"].title


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("setting-up")) as running:
        yield running


def write_tables(folder, **tables):
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return [folder / f"{name}.csv" for name in tables]


def loaded_tables(page, server):
    expect_title(page, "The database is ready")
    schema = server.http.get(f"/v1/databases/{open_job(page, server)['result']['database']}/schema").json()
    return {table["name"]: table for table in schema["tables"]}


def test_an_empty_server_gives_the_demo_in_one_click(page, server):
    page.goto(server.url)
    press(page, "Try the demo")
    expect_title(page, "The model relies")
    assert_first_screen_shows(page, "All-Star", "AllstarFull")
    job = open_job(page, server)
    assert (job["kind"], job["options"]) == ("explain", {})
    expect(labelled(job_form(page), "Task")).to_have_value(job["task"])


def test_what_is_changed_in_the_review_is_what_is_loaded(page, server, tmp_path):
    paths = write_tables(
        tmp_path,
        people=[f"id,{ODD},team", *(f"{n},p{n},{n % 2}" for n in range(1, 9))],
        visits=["id,host,person_id,seen,stamp", *(f"{n},3,{n % 8 + 1},2024-03-{n},{2000 + n}" for n in range(10, 26))],
        notes=["id,text", "1,a", "2,b"],
    )
    page.goto(server.url)
    upload_data(page, *paths)
    expect_title(page, "Check the keys and times")
    people, visits = (page.get_by_role("group", name=name) for name in ("people", "visits"))
    page.get_by_role("checkbox", name="notes").uncheck()
    visits.get_by_role("checkbox", name="person_id → people").uncheck()
    press(visits, "Add a join")
    labelled(visits, "Column").select_option("host")
    labelled(visits, "Table that it refers to").select_option("people")
    press(visits, "Add")
    labelled(visits, "Time").select_option(label="stamp")
    expect(labelled(visits, "Its numbers are")).to_have_value("year")
    labelled(people, "Key").select_option(label="team")
    press(page, "Load")

    # The key repeats. The page says so, and keeps the other changes.
    expect(page.get_by_role("alert")).to_contain_text("team")
    labelled(people, "Key").select_option(label="id")
    assert page.locator(MARKUP).count() == 0
    press(page, "Edit as a schema file")
    assert ODD in yaml.safe_load(labelled(page, "Schema file").input_value())["tables"]["people"]["types"]
    press(page, "Load")
    expect(page.get_by_role("alert")).to_have_count(0)
    tables = loaded_tables(page, server)
    assert sorted(tables) == ["people", "visits"]
    assert [key["name"] for key in tables["visits"]["foreign_keys"]] == ["visits.host"]
    assert (tables["people"]["primary_key"], tables["visits"]["time_column"]) == (["id"], "stamp")


def test_a_file_that_cannot_be_read_is_mended_and_a_task_file_is_uploaded(page, server, tmp_path):
    rows = (f"{n},{n % 12 + 1:02}/02/2024,{n % 7},{n % 2}" for n in range(40))
    page.goto(server.url)
    upload_data(page, *write_tables(tmp_path, parcels=["id,sent,weight,late", *rows]))
    expect(page.get_by_role("alert")).to_contain_text("date_format")
    labelled(page, "Schema file").fill('read: {date_format: "%d/%m/%Y"}')
    press(page, "Try again")
    expect(page.get_by_role("alert")).to_have_count(0)
    press(page, "Load")
    assert loaded_tables(page, server)["parcels"]["time_column"] == "sent"

    follow(page, "Next: say what to predict")
    (tmp_path / "delays.yaml").write_text("entity: parcels\r\nlabel: lat\r\n")
    page.get_by_role("radio", name="A task file").check()
    labelled(page, "Or upload a task file").set_input_files(tmp_path / "delays.yaml")
    expect(labelled(page, "Predict the column")).to_have_count(0)
    press(page, "Use this task")
    expect(page.get_by_role("alert")).to_contain_text("late")
    text = labelled(page, "Task file")
    text.fill(text.input_value().replace("lat\n", "late\n"))
    press(page, "Use this task")
    page.get_by_role("main").get_by_text("More options").filter(visible=True).click()
    labelled(page, "Most epochs").fill("1")
    press(page, "Train")
    expect_title(page, "The model is ready")
    trained = open_job(page, server)
    assert (trained["task"], trained["options"]) == ("delays", {"epochs": 1})

    # Another browser has not seen the task file, and gets it with the model.
    other = page.context.browser.new_page()
    other.goto(server.url)
    expect(labelled(job_form(other), "Task").locator(":checked")).to_have_text("delays")
    other.close()


def test_the_review_tells_the_truth_and_outlasts_a_reload(page, server, tmp_path):
    paths = write_tables(
        tmp_path,
        owners=["id,badge", *(f"{n},{n + 500}" for n in range(1, 9))],
        pets=["id,owner_id,vet,level", *(f"{n},{n % 8 + 1},3,{1_700_000_000 + 9000 * n}" for n in range(10, 26))],
    )
    page.goto(server.url)
    upload_data(page, *paths)
    owners, pets = (page.get_by_role("group", name=name, exact=True) for name in ("owners", "pets"))
    expect(pets).to_contain_text("16 of 16 rows have a parent")
    for name in ("owners", "pets"):
        page.get_by_role("checkbox", name=name, exact=True).uncheck()
    press(page, "Load")
    expect(page.get_by_role("alert")).to_contain_text("No table is ticked")
    for name in ("owners", "pets"):
        page.get_by_role("checkbox", name=name, exact=True).check()
    expect(page.get_by_role("alert")).to_have_count(0)

    labelled(owners, "Key").select_option(label="badge")
    labelled(pets, "Time").select_option(label="level")
    press(pets, "Add a join")
    labelled(pets, "Column").select_option("vet")
    labelled(pets, "Table that it refers to").select_option("owners")
    press(pets, "Add")
    page.reload()
    expect(pets).to_contain_text("Not checked: the key of owners is now badge")
    expect(pets).not_to_contain_text("rows have a parent")
    expect(labelled(pets, "Its numbers are")).to_have_value("s")
    pets.get_by_role("checkbox", name="vet → owners").uncheck()
    labelled(pets, "Its numbers are").select_option("year")
    press(page, "Load")
    expect(page.get_by_role("alert")).to_contain_text(["all its rows join nothing", "No row of pets gets a time"])

    labelled(owners, "Key").select_option(label="id")
    labelled(pets, "Its numbers are").select_option("s")
    press(page, "Load")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert loaded_tables(page, server)["pets"]["time_unit"] == "s"


def test_a_broken_file_and_a_table_without_a_key_have_a_way_on(page, server, tmp_path):
    (tmp_path / "book.xlsx").write_bytes(b"PK\x03\x04 and no more")
    page.goto(server.url)
    upload_data(page, tmp_path / "book.xlsx")
    follow(page, "Upload other files")
    labelled(page, "Files").set_input_files(write_tables(tmp_path, readings=["id,level", "1,5", "2,5"]))
    press(page, "Upload")
    labelled(page, "Key").select_option(label="none")
    press(page, "Load")
    expect(page.get_by_role("alert")).to_contain_text("No table has a key")
    follow(page, "Write a task")
    # Not `expect_title`, which would take the alert of the page before for a failure.
    expect(page.get_by_role("heading", level=1)).to_contain_text("A task needs a table with a key")
    follow(page, "Change the keys")
    labelled(page, "Key").select_option(label="id")
    press(page, "Load")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert loaded_tables(page, server)["readings"]["primary_key"] == ["id"]


def test_the_form_keeps_its_subject_and_forgets_its_error(page, server, planted, shop, tmp_path):
    subject = server.subject(planted)
    server.upload("databases", shop.database)
    page.goto(server.url)
    form = job_form(page)
    labelled(form, "Database").select_option(subject["database"])
    labelled(form, "Model").select_option(subject["model"])
    page.reload()
    expect(labelled(form, "Database")).to_have_value(subject["database"])
    form.get_by_text("More options").click()
    labelled(form, KEEP).fill("reviews.ratng")
    press(form, "Explain")
    expect(form.get_by_role("alert")).to_contain_text(f"“{KEEP}” names 'reviews.ratng'")
    follow(page, "Add a database")
    expect(form.get_by_role("alert")).to_have_count(0)

    labelled(page, "Files").set_input_files(shutil.copy(planted.database, tmp_path / "again.duckdb"))
    press(page, "Upload")
    expect(page.get_by_role("main")).to_contain_text("as trials.duckdb, so it keeps that name, and not again.duckdb")
