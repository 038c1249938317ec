"""Refusing a training whose model this server would not keep. This runs in a reader process."""

import math

from whyview.models.bundles.layout import layout
from whyview.models.bundles.manifest import Scorer
from whyview.models.features.statistics import MAX_CATEGORIES
from whyview.models.features.text import HASH
from whyview.models.training.design import design
from whyview.models.training.options import TrainOptions
from whyview.service import limits
from whyview.service.settings import Settings
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database


def check_training_size(database: Database, task: Task, options: TrainOptions, settings: Settings) -> None:
    limits.check(settings, "max_layers", len(options.neighbors), "The model would have {} layers")
    # Designing the network reads every column, so it is left to the job where the schema alone shows ample room.
    columns = sum(len(table.columns) for table in database.catalog.tables.values())
    most_for_one = options.channels * (MAX_CATEGORIES + options.channels * (10 + 6 * len(options.neighbors)))
    if columns * most_for_one <= settings.max_parameters:
        return
    scorer: Scorer | None = None
    if task.kind == "recommendation":
        scorer = "id-gnn" if options.scorer == "auto" else options.scorer
    # No other embedder is loaded here. Its vectors are seldom shorter than these.
    manifest = design(database, task, options.model_copy(update={"embedder": HASH}), scorer)
    parameters = sum(math.prod(shape) for _, shape, _ in layout(manifest))
    limits.check(settings, "max_parameters", parameters, "The model would have {} parameters")
