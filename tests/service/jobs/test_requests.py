from whyview.explainers.options import ExplainOptions
from whyview.service.jobs.requests import ANALYSIS_REQUESTS

ExplainRequest = ANALYSIS_REQUESTS["explain"]


def test_a_job_gets_only_the_options_that_were_given():
    asked = {"database": "d", "model": "m", "task": "t", "entity": "7"}
    bare, spelled = ExplainRequest(**asked), ExplainRequest(**asked, samples=ExplainOptions().samples)
    assert bare.options(ExplainOptions).model_fields_set == {"entity"}
    assert bare.identity() != spelled.identity()
