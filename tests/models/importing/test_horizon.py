"""A checkpoint that fits only at another horizon says so."""

import re

import pytest

import whyview
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task


@pytest.mark.parametrize("horizon", [None, 1204329600], ids=["none", "2008"])
def test_the_horizon_is_named_as_the_cause(shared, f1, tmp_path, horizon):
    with Database(f1) as database:
        task = Task(**find_task(database, "driver-dnf").model_dump() | {"horizon": horizon})
    files = [shared / "models" / "f1-driver-dnf" / name for name in ("state_dict.pt", "stypes.json")]
    with pytest.raises(whyview.WhyviewError, match=r"categories .* The likely cause is the horizon") as caught:
        whyview.import_model(f1, task, *files, tmp_path / "model")
    first, last = re.search(r"from (\S+).* until before (\S+)", str(caught.value)).groups()
    assert first < "2010-01-01" < last and "Set `horizon`" in str(caught.value)
