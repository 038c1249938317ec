"""What a person does on the dashboard."""

from playwright.sync_api import expect

TOKEN = "sesame"


def sign_in(page, url, job_id=None, token=TOKEN):
    page.goto(f"{url}/" + (f"#job={job_id}" if job_id else ""))
    page.get_by_label("API token").fill(token)
    page.keyboard.press("Enter")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    """The welcome text repeats some of the form's links, and may appear before or after them."""
    page.get_by_role("link", name=name, exact=True).first.click()


def labelled(within, label):
    return within.get_by_label(label, exact=True).filter(visible=True)


def job_form(page):
    return page.get_by_role("form", name="New job")


def expect_title(page, text):
    """Fails at once, and with the reason, if the page says that something went wrong."""
    title, alert = page.get_by_role("heading", level=1).filter(has_text=text), page.get_by_role("alert")
    expect(title.or_(alert).first).to_be_visible()
    assert title.count() == 1, alert.all_inner_texts()


def upload_data(page, *paths):
    follow(page, "Add a database")
    labelled(page, "Files").set_input_files(paths)
    press(page, "Upload")


def open_job(page, server):
    """The job on show, as the API gives it."""
    return server.job(page.url.partition("#job=")[2])
