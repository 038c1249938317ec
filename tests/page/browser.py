"""Headless Chromium, and a database whose names and values are markup."""

import os
import re
import shutil
from contextlib import contextmanager

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect, sync_playwright
from service.harness import PATIENCE

from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database

# Nothing but the page under test may use the network.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

TABLE = "<img src=x onerror=alert(1)>"
COLUMN = "</script><u>\"é'&amp;"
VALUES = ("<script>alert(2)</script>", "<!--<u onclick='alert(3)'>")
TASK = "<marquee>label"
KEPT = f"{TABLE}.{COLUMN}"
MARKUP = "img[src=x], u, marquee, main script, [onerror], [onclick]"
DRIVERS = "What the model relies on"


@contextmanager
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=FLAGS)


def marked_up_database(path, entities=300):
    """The label is whether an entity's one row in `TABLE` has the first of `VALUES` in `COLUMN`."""
    random, ids = np.random.default_rng(0), np.arange(entities)
    labels = random.random(entities) < 0.5
    notes = {"id": ids + 2**60, "owner": ids, COLUMN: np.where(labels, *VALUES), "noise": random.random(entities)}
    specs = {
        "people": TableSpec(primary_key=("id",)),
        TABLE: TableSpec(primary_key=("id",), foreign_keys=(ForeignKeySpec(columns=("owner",), parent="people"),)),
    }
    task = Task(name=TASK, kind="binary", entity_table="people", entity_columns=("id",), query="", target_column="y")
    instances = pa.table({"id": ids, "y": labels, "split": np.where(ids % 3, "train", "val")})
    with new_database(path) as writer:
        writer.add_table("people", pa.table({"id": ids, "age": random.integers(18, 80, entities)}))
        writer.add_table(TABLE, pa.table(notes))
        writer.set_schema(Schema(tables=specs, tasks=(writer.add_instances(task, instances),)))
    return path


def assert_markup_stayed_text(frame):
    """`frame` shows the report of the marked-up database."""
    expect(frame.locator(".answer")).to_contain_text(TASK)
    expect(frame.locator(".answer")).to_contain_text(KEPT)
    expect(frame.get_by_role("region", name="Schema")).to_contain_text(TABLE)
    drivers = frame.get_by_role("region", name=DRIVERS)
    drivers.locator("summary", has_text=KEPT).click()
    for value in VALUES:
        expect(drivers.get_by_role("table")).to_contain_text(value)
    assert frame.locator(MARKUP).count() == 0


def open_file(page, folder, html):
    (folder / "report.html").write_text(html, encoding="utf-8")
    page.goto((folder / "report.html").as_uri())


def assert_first_screen_shows(page, *texts):
    """On a laptop and on a phone, with no scrolling either way, and with no figure gone wrong anywhere."""
    for width, height in ((390, 844), (1440, 900)):
        page.set_viewport_size({"width": width, "height": height})
        for text in texts:
            expect(page.get_by_role("main").get_by_text(text).first).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not re.search(r"NaN(?!,)|undefined|Infinity|\[object", page.get_by_role("main").inner_html())


def chart_rows(page, name):
    """The label and the number of each bar in a chart."""
    chart = page.get_by_role("region", name=name).first
    expect(chart).to_be_visible()
    return list(zip(*(chart.locator(part).all_text_contents() for part in (".label", ".amount")), strict=True))


def copied_sql(page, frame=None):
    """Press the button, and paste into another page as a user would."""
    (frame or page).get_by_role("button", name="Copy SQL").click()
    expect((frame or page).get_by_role("button", name="Copied")).to_be_visible()
    other = page.context.new_page()
    other.set_content("<textarea></textarea>")
    other.locator("textarea").press("ControlOrMeta+V")
    expect(other.locator("textarea")).not_to_have_value("")
    text = other.locator("textarea").input_value()
    other.close()
    return text


def values_shown(database, sql):
    """Every value in the views of `sql`, run by a plain DuckDB on a copy of `database`."""
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{database}' AS original (READ_ONLY); COPY FROM DATABASE original TO memory")
        connection.execute(sql)
        names = connection.sql("SELECT view_name FROM duckdb_views() WHERE starts_with(view_name, 'why_')").fetchall()
        assert names
        return {value for (name,) in names for row in connection.sql(f'FROM "{name}"').fetchall() for value in row}
