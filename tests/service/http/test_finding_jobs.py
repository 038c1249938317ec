"""What a list says of a job, and that a click's own work passes the long jobs."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from service.harness import FOREVER, QUICK, VERY_LONG, Server, error_of, eventually, logged


def found(server, **filters):
    return server.http.get("/v1/jobs", params=filters).json()["items"]


def untick(explained, **more):
    return explained["request"] | {"views": explained["result"]["sql"], "exclude": ["reviews.rating"]} | more


def test_a_list_has_names_changed_options_and_verdicts(server, subject, planted):
    request = subject | QUICK | {"forbid": ["reviews.rating"], "split": "val", "name": "Before the launch"}
    job = server.result(request, "audits")
    assert job["request"] == request

    (item,) = found(server, search="LAUNCH forbid= fail")
    assert (item["id"], item["name"], item["place"]) == (job["id"], "Before the launch", None)
    assert item["options"] == QUICK | {"forbid": ["reviews.rating"]}
    assert found(server, search=" ".join([item["state"], *item["option_texts"], item["created_at"][:10]])) == [item]
    assert found(server, search="launch passed") == found(server, search="launch 2001-01-01") == []
    assert (item["verdict"], item["summary"]) == ("fail", job["result"]["summary"])
    assert (item["database_name"], item["model_name"]) == (planted.database.name, planted.model.name)
    assert found(server, search=f"launch {planted.model.name}", kind="score,audit") == [item]
    assert found(server, search="launch", kind="score,explain") == found(server, search="launch split=") == []


def test_a_name_makes_no_new_job_and_can_be_changed(server, subject):
    request = subject | QUICK | {"method": "random", "max_size": 1, "details": False, "seed": 77}
    job_id = server.result(request)["id"]
    assert [server.submit(request | {"name": name}) for name in ("First", "Second")] == [job_id] * 2
    assert (server.job(job_id)["name"], server.job(job_id)["other_names"]) == ("First", ["Second"])
    assert [job["id"] for job in found(server, search="second done explanation")] == [job_id]
    assert server.http.patch(f"/v1/jobs/{job_id}", json={"name": "<b>Third</b>"}).json()["name"] == "<b>Third</b>"
    error_of(server.http.patch(f"/v1/audits/{job_id}", json={"name": "Fourth"}), 404)


@pytest.mark.slow
def test_an_untick_passes_a_running_job_and_the_queue(server, subject, explained):
    long_jobs = [server.submit(subject | VERY_LONG | {"seed": seed}) for seed in (91, 92, 93)]
    try:
        server.await_computing(long_jobs[0])
        large = server.submit(untick(explained, instances="all"), "scores")
        long_jobs.append(large)
        score = server.result(untick(explained, seed=94), "scores")
        assert score["result"]["deviation"]["mean"] > explained["result"]["deviation"]["mean"]
        waiting = [(job["status"], job["place"]) for job in map(server.job, long_jobs)]
        assert waiting == [("running", None), ("queued", 1), ("queued", 2), ("queued", 3)]
    finally:
        for job_id in reversed(long_jobs):
            server.http.delete(f"/v1/jobs/{job_id}")


@pytest.mark.slow
def test_a_click_passes_slow_task_queries(tmp_path, planted):
    with ThreadPoolExecutor(2) as pool, Server(tmp_path, readers=1, max_query_seconds=3600) as server:
        subject = server.subject(planted)
        explained = server.result(subject | QUICK | {"task": "entity: studies"})
        (checker,) = server.children("checker")
        spent = checker.cpu_times().user
        slow = {"entity": "studies", "query": f"SELECT *, 1 AS y FROM studies WHERE {FOREVER}", "label": "y"}
        stuck = [pool.submit(server.http.post, "/v1/explanations", json=subject | {"task": slow}) for _ in range(2)]
        eventually(lambda: checker.cpu_times().user > spent + 1, "the slow query to begin")

        server.result(untick(explained), "scores")
        view = explained["result"]["views"][0]["name"]
        assert server.http.get(f"/v1/explanations/{explained['id']}/views/{view}/rows").json()["rows"]
        assert not any(request.done() for request in stuck)
        server.kill()


@pytest.mark.slow
def test_a_job_that_is_not_short_after_all_leaves_the_short_lane(tmp_path, planted, endless):
    with Server(tmp_path, short_job_seconds=1) as server:
        subject = server.subject(planted, endless) | {"task": "endless"}
        running, waiting = server.submit(subject), server.submit(subject | {"seed": 1})
        server.await_computing(running)
        score = server.submit(subject | {"views": "CREATE VIEW v AS SELECT * FROM studies"}, "scores")
        eventually(lambda: logged([server], score, "Job too long for the short lane"), "the lane to give it back")
        assert [(job["place"], job["attempts"]) for job in map(server.job, (waiting, score))] == [(1, 0), (2, 0)]


@pytest.mark.slow
def test_a_job_expires_by_the_setting_and_its_files_stay(tmp_path, planted):
    with Server(tmp_path, workers=0, keep_jobs_seconds=1) as server:
        subject = server.subject(planted)
        ended, waiting = server.submit(subject), server.submit(subject | QUICK)
        server.http.post(f"/v1/jobs/{ended}/cancel")
        eventually(lambda: server.http.get(f"/v1/jobs/{ended}").status_code == 404, "the job to expire")
        assert [job["id"] for job in found(server)] == [waiting]
        assert len(server.files()) == 2
