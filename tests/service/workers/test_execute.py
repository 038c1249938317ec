"""A job on a device that runs out of memory."""

import pytest
from service.jobs.fakes import Loaded

from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.model_cache import ModelCache
from whyview.service.workers.execute import with_smaller_batches


def job_that_fits(batch_size):
    import torch

    cache = ModelCache(100, 1000)
    idle, subject, tried = cache.get("idle", Loaded), cache.get("used", Loaded), []

    def attempt():
        tried.append(subject.batch_size)
        if subject.batch_size > batch_size:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return "result"

    return JobContext(None, cache, None, None, None, {"model": subject}), attempt, tried, idle


def test_out_of_memory_halves_the_batches_for_that_job_only():
    context, attempt, tried, idle = job_that_fits(10)
    assert with_smaller_batches(context, attempt) == "result"
    assert tried == [64, 32, 16, 8]
    assert (idle.closed, context.subjects["model"].closed, context.subjects["model"].batch_size) == (True, False, 64)


def test_out_of_memory_at_every_size_fails_with_the_reason():
    context, attempt, tried, _ = job_that_fits(0)
    with pytest.raises(ServiceError, match="smallest batches"):
        with_smaller_batches(context, attempt)
    assert tried[-1] == 1
