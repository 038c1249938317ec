"""A training is refused when it is asked for, exactly if its model would be."""

import subprocess
import sys

import pytest

from whyview.models.bundles.manifest import read_manifest
from whyview.service.errors import ServiceError
from whyview.service.jobs.requests import TrainRequest
from whyview.service.readers.inspections import admit
from whyview.service.settings import Settings


def test_the_limit_falls_where_the_trained_models_size_does(planted):
    size, request = read_manifest(planted.model).parameter_count, TrainRequest(database="any", task=planted.task)
    admit(Settings(max_parameters=size), request, planted.database, [], None)
    with pytest.raises(ServiceError, match=f"would have {size:,} parameters.*WHYVIEW_MAX_PARAMETERS"):
        admit(Settings(max_parameters=size - 1), request, planted.database, [], None)


@pytest.mark.parametrize(
    ("options", "limits", "named"), [({"channels": 4096}, {}, "MAX_PARAMETERS"), ({}, {"max_layers": 1}, "MAX_LAYERS")]
)
def test_a_wide_or_a_deep_network_is_refused(shop, options, limits, named):
    with pytest.raises(ServiceError, match=named):
        admit(Settings(**limits), TrainRequest(database="any", task=shop.task, **options), shop.database, [], None)


@pytest.mark.slow
def test_the_check_needs_no_torch():
    script = "import sys, whyview.service.readers.inspections; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
