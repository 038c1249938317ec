"""What a worker does around a job: keeping models warm, and answering a device that is out of memory."""

from dataclasses import dataclass

import pytest

from whyview.explainers.options import ExplainOptions
from whyview.service.errors import ServiceError
from whyview.service.kinds import ExplainRequest
from whyview.service.run import Run, with_smaller_batches
from whyview.service.warm import Warm


@dataclass(eq=False)
class Loaded:
    nbytes: int = 40
    batch_size: int = 64
    closed: bool = False

    def close(self):
        self.closed = True


def test_the_least_recently_used_goes_first():
    warm = Warm(100, 1000)
    loaded = {key: warm.get(key, Loaded) for key in "abc"}
    assert warm.get("a", Loaded) is loaded["a"]
    warm.trim()
    assert [key for key in loaded if loaded[key].closed] == ["b"]
    loaded["a"].nbytes = 101
    warm.trim()
    assert all(entry.closed for entry in loaded.values())


def test_a_job_gets_only_the_options_that_were_given():
    asked = {"database": "d", "model": "m", "task": "t", "entity": "7"}
    bare, spelled = ExplainRequest(**asked), ExplainRequest(**asked, samples=ExplainOptions().samples)
    assert bare.options(ExplainOptions).model_fields_set == {"entity"}
    assert bare.identity() != spelled.identity()


def test_an_idle_model_is_closed():
    warm = Warm(100, -1)
    first = warm.get("a", Loaded)
    warm.trim()
    assert first.closed
    assert warm.get("a", Loaded) is not first


def run_that_fits(batch_size):
    import torch

    warm = Warm(100, 1000)
    idle, subject, tried = warm.get("idle", Loaded), warm.get("used", Loaded), []

    def attempt():
        tried.append(subject.batch_size)
        if subject.batch_size > batch_size:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return "result"

    return Run(None, warm, None, None, None, {"model": subject}), attempt, tried, idle


def test_out_of_memory_halves_the_batches_for_that_job_only():
    run, attempt, tried, idle = run_that_fits(10)
    assert with_smaller_batches(run, attempt) == "result"
    assert tried == [64, 32, 16, 8]
    assert (idle.closed, run.subjects["model"].closed, run.subjects["model"].batch_size) == (True, False, 64)


def test_out_of_memory_at_every_size_fails_with_the_reason():
    run, attempt, tried, _ = run_that_fits(0)
    with pytest.raises(ServiceError, match="smallest batches"):
        with_smaller_batches(run, attempt)
    assert tried[-1] == 1
