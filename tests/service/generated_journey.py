"""From CSV files to views and every download, with a generated client alone: `python THIS URL TOKEN FOLDER`.

It runs in the generator's environment, reads FOLDER/*.csv, and writes what it downloads into FOLDER/out.
"""

import sys
from importlib import import_module
from pathlib import Path

from generated import AuthenticatedClient, models
from generated.types import File

url, token, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
client = AuthenticatedClient(url, token, raise_on_unexpected_status=True, httpx_args={"trust_env": False})


def call(operation, *arguments, **keywords):
    answer = import_module(f"generated.api.{operation}").sync_detailed(*arguments, client=client, **keywords)
    assert answer.status_code < 300, answer.content
    return answer.parsed


def finished(operation, body):
    job = call(operation, body=body, wait=280)
    assert job.status == "succeeded", job
    return job


def save(name, content):
    (folder / "out" / name).write_bytes(content.encode() if isinstance(content, str) else content.payload.read())


files = [File(path.open("rb"), path.name) for path in folder.glob("*.csv")]
source = call("sources.add_source", body=models.AddSourceBody(file=files)).id
proposed = finished("inspections.submit_inspect_job", models.SubmitInspectJobJsonInspectRequest(source=source)).result
assert any(evidence.parent == "customers" for evidence in proposed.evidence)
load = models.SubmitLoadJobJsonLoadRequest(source=source, schema_file=proposed.text)
database = finished("loads.submit_load_job", load).result.database
asked = {"database": database, "task": models.TaskDocument(entity="customers", label="churned")}
model = finished("trainings.submit_train_job", models.SubmitTrainJobJsonTrainRequest(**asked, epochs=30)).result.model
explain = models.SubmitExplainJobJsonExplainRequest(**asked, model=model, instances=20, samples=1, max_size=1)
job = finished("explanations.submit_explain_job", explain)

view = job.result.views[0].name
for group, noun in (("explanations", "explain"), ("jobs", "job")):
    save(f"{noun}.sql", call(f"{group}.get_{noun}_script", job.id))
    save(f"{noun}.zip", call(f"{group}.get_{noun}_dbt_models", job.id))
    save(f"{noun}.html", call(f"{group}.get_{noun}_report", job.id))
    for form in getattr(models, f"Get{noun.capitalize()}RowsFormat"):
        save(f"{noun}.{form}", call(f"{group}.get_{noun}_rows", job.id, view, format_=form, limit=5))
save("events", call("explanations.follow_explain_job", job.id))
save("shop.duckdb", call("databases.get_database_file", database))
assert call("databases.preview_database_deletion", database, with_sources=True).goes[1].ids == [source]
assert call("operations.describe_service").workers[0].model_types == ["relbench"]
