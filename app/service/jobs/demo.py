"""The job that sets up the data and the model of `whyview demo`, and asks for their explanation."""

from whyview.service.jobs.context import JobContext
from whyview.service.jobs.loading import keep_database
from whyview.service.jobs.products import Demo
from whyview.service.jobs.requests import ANALYSIS_REQUESTS, DemoRequest, TrainRequest
from whyview.service.jobs.submission import submit
from whyview.service.jobs.training import trained_model
from whyview.sql.database import Database
from whyview.sql.samples.lahman import CREDIT, load_lahman
from whyview.sql.tasks.instances import find_task


def set_up_demo(context: JobContext, request: DemoRequest) -> Demo:
    from whyview.demo import TABLES, TASK

    store = context.store
    with store.workspace.scratch() as folder:
        loaded = load_lahman(folder / "database", tables=TABLES, progress=context.progress)
        database = keep_database(context, loaded, "baseball")
    with Database(store.file("database", database)) as opened:
        task = find_task(opened, TASK)
    on_database = JobContext(store, context.models, database, task, context.progress)
    made = trained_model(on_database, TrainRequest(database=database, task=TASK))
    asked = ANALYSIS_REQUESTS["explain"](
        database=database, model=made.model, task=TASK, name=request.name or task.description
    )
    explanation, _ = submit(store, "explain", asked, task, [], priority=0)
    return Demo(**dict(made), database=database, task=TASK, explanation=explanation["id"], credit=CREDIT)
