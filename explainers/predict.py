"""A model's own predictions."""

import logging

import pyarrow as pa

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.scopes.opening import open_study
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import read_instances

logger = logging.getLogger(__name__)


def predict(subject: Subject, split: str, options: ScoreOptions, progress: Progress) -> pa.Table:
    study = open_study(subject, options, progress)
    table = study.outcome.table(read_instances(subject.database, subject.task, split), study.predictions, progress)
    for warning in subject.warnings:
        logger.warning(warning)
    return table
