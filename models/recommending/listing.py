"""Each instance's top k, as a table."""

import logging

import numpy as np
import pyarrow as pa

from whyview.models.recommending.ranking import Ranker
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import unused_name

logger = logging.getLogger(__name__)


def listing(ranker: Ranker, instances: Instances, k: int, progress: Progress) -> pa.Table:
    """The instances' keys, the item, `rank` and `raw_output`. An item that the model does not score is never listed."""
    best, items = ranker.best(instances, k, progress), ranker.items
    if k > len(items):
        logger.warning(f"k is {k}, and {items.table} has only {len(items)} rows, so the lists are shorter.")
    if short := np.count_nonzero(best.items[:, -1] < 0):
        logger.warning(
            f"The model scores fewer than {best.items.shape[1]} items for {short:,} of the {len(instances):,} "
            f"instances, and none for {np.count_nonzero(best.items[:, 0] < 0):,}, so their lists are shorter. An "
            "ID-GNN scores only the items that an entity's history leads to."
        )
    owners, places = np.nonzero(best.items >= 0)
    keys = instances.take(owners).keys.append_column(items.column, items.keys_of(best.items[owners, places]))
    added = {"rank": places + 1, "raw_output": best.values[owners, places]}
    taken = set(added)
    return pa.table([*keys.columns, *added.values()], [*(unused_name(n, taken) for n in keys.column_names), *added])
