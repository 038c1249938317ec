"""Foreign keys that join only under their source's collation, such as 'AB1' to 'ab1', get their parent's spelling."""

import logging

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey
from whyview.sql.ingest.staging import Staging
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)


def respell_keys(staging: Staging, catalog: Catalog) -> None:
    # A column that changes may itself be referred to.
    for _ in catalog.foreign_keys:
        if not sum(_respell(staging, key) for key in catalog.foreign_keys):
            return


def _respell(staging: Staging, key: ForeignKey) -> int:
    """Change the rows that have no parent as they are, and exactly one as the source compares. Return their number."""
    ours = [trees.column(column, "c") for column in key.columns]
    theirs = [trees.column(column, "p") for column in key.parent_columns]
    exact = [child.eq(parent) for child, parent in zip(ours, theirs, strict=True)]
    loose = [
        staging.collated(child, key.parent, parent.name).eq(staging.collated(parent, key.parent, parent.name))
        for child, parent in zip(ours, theirs, strict=True)
    ]
    if loose == exact:
        return 0
    spellings = fill(
        "SELECT row($ours) AS old, min(row($theirs)) AS new "
        "FROM (SELECT DISTINCT $ours FROM $child AS c ANTI JOIN $parent AS p ON $exact) AS c "
        "JOIN $parent AS p ON $loose GROUP BY $ours HAVING count(*) = 1",
        ours=ours,
        theirs=theirs,
        child=staging.table(key.table),
        parent=staging.table(key.parent),
        exact=trees.all_of(exact),
        loose=trees.all_of(loose),
    )
    update = fill(
        "UPDATE $child AS c SET c = 1 FROM $spellings AS s WHERE row($ours) = s.old",
        child=staging.table(key.table),
        spellings=spellings,
        ours=ours,
    )
    values = (fill("struct_extract_at(s.new, $at)", at=at + 1) for at in range(len(ours)))
    update.set("expressions", [trees.column(c).eq(value) for c, value in zip(key.columns, values, strict=True)])
    ((count,),) = staging.fetch(update)
    if count:
        ignored = dict.fromkeys(
            d for column in key.parent_columns for d in staging.ignored.get((key.parent, column), ())
        )
        logger.warning(
            "%s: %d row(s) join %s only under the source's collation, which ignores %s. They get their parent's "
            "spelling.",
            *(key, count, key.parent, " and ".join(ignored)),
        )
    return count
