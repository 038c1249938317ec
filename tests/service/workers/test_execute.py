"""A job on a device that runs out of memory."""

import pytest
import torch
from service.jobs.fakes import Loaded

import whyview
from support import shoppers
from whyview.explainers.distill.distill import distill
from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.explain import explain
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ExplainOptions
from whyview.models.runner import BATCH_SIZE, Runner
from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.model_cache import ModelCache
from whyview.service.workers.execute import with_smaller_batches


@pytest.fixture
def on_small_device(monkeypatch):
    """Runs an analysis where a pass can hold only so many of the entity's instances."""

    def run(given, room, analysis, options):
        bind, cache, sizes = Runner.bind, ModelCache(10**9, 1000), []

        def bounded(runner, engine, sampled, *more):
            if sampled.entity == runner.task.entity_table and sampled.seeds[sampled.entity] > room:
                raise torch.OutOfMemoryError("CUDA out of memory")
            return bind(runner, engine, sampled, *more)

        monkeypatch.setattr(Runner, "bind", bounded)
        with open_subject(*given) as subject:
            idle, context = cache.get("idle", Loaded), JobContext(None, cache, None, None, None, {"model": subject})
            result = with_smaller_batches(
                context, lambda: sizes.append(subject.batch_size) or analysis(subject, options)
            )
            assert idle.closed and subject.batch_size == BATCH_SIZE
        return result, sizes

    return run


@pytest.mark.slow
def test_a_distillation_goes_on_with_smaller_batches(shop, on_small_device):
    result, sizes = on_small_device(shop, 40, distill, DistillOptions(max_terms=1))
    assert sizes == [256, 128, 64, 32] and len(result.terms) == 1


@pytest.mark.slow
def test_so_does_the_ranking_of_a_recommender(tmp_path, on_small_device):
    database, task = shoppers.shop(tmp_path, "category", customers=60, products=40)
    model = whyview.train(database, task, tmp_path / "model", scorer="two-tower", epochs=1)
    result, sizes = on_small_device((database, model, task), 40, explain, ExplainOptions(entity=3, item=5, samples=2))
    assert sizes == [256, 128, 64, 32] and result.rank > 0


@pytest.mark.slow
def test_out_of_memory_at_every_size_fails_with_the_reason(shop, on_small_device):
    with pytest.raises(ServiceError, match="smallest batches"):
        on_small_device(shop, 0, explain, ExplainOptions())
