"""A task's instances as the plainest query that gives them."""

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.tasks.instances import task_query
from whyview.sql.trees import fill
from whyview.sql.views.prune import prune


def instance_query(database: Reader, task: Task, keys: list[str]) -> exp.Expr:
    """The columns `keys` of the task's query, or of the entity table if that has the same rows."""
    query, columns = task_query(task), [trees.column(name) for name in keys]
    found = fill("SELECT $columns FROM $query AS task", columns=columns, query=query)
    if task.time_column is None:
        entity = database.catalog.tables[task.entity_table]
        named = zip(map(trees.column, entity.primary_key), keys, strict=True)
        outputs = [column if column.name == name else trees.alias(column, name) for column, name in named]
        whole = fill("SELECT $outputs FROM $entity", outputs=outputs, entity=trees.table(entity.name))
        differing = "SELECT count(*) FROM ((FROM $a EXCEPT ALL FROM $b) UNION ALL (FROM $b EXCEPT ALL FROM $a))"
        if database.row(fill(differing, a=found, b=whole)) == [0]:
            return whole
    assert isinstance(found, exp.Select)
    found = prune(found)
    # Other systems have no schema "main". It is only needed where a WITH clause hides the table.
    hidden = {cte.alias.lower() for cte in found.find_all(exp.CTE)}
    for table in found.find_all(exp.Table):
        if table.db == "main" and not table.catalog and table.name.lower() not in hidden:
            table.set("db", None)
    return found
