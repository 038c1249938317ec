"""The page gets errors and warnings with its own labels, and programs get them as they were."""

from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route
from starlette.testclient import TestClient

from whyview.service.http.page_words import HEADER, PageWords

SAID = {
    "error": {"message": "Bad request: max_size: must be 0 or more."},
    "result": {"warnings": ["Try --max-size 3 or --language join, not --unknown."], "sql": "--max-size", "seed": 2**62},
}


def test_only_the_page_s_errors_and_warnings_are_reworded():
    client = TestClient(PageWords(Starlette(routes=[Route("/", lambda request: JSONResponse(SAID))])))
    assert client.get("/").json() == SAID
    assert client.get("/", headers={HEADER: "1"}).json() == {
        "error": {"message": "“Largest size”: must be 0 or more."},
        "result": SAID["result"]
        | {"warnings": ["Try “Largest size” set to 3 or “The views choose” set to Joins, not --unknown."]},
    }
