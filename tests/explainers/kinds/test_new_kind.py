"""A kind of model is one file, and one entry in the list of kinds."""

import numpy as np
import pytest
from explainers.kinds.formula_kind import Formula, FormulaSubject

import whyview
from support import planted
from whyview.explainers.kinds import opening


def test_a_new_kind_is_explained_audited_and_distilled(tmp_path, monkeypatch):
    columns = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 600)), strict=True))
    database, task = planted.trips(tmp_path, columns["a"] > 0, **columns)
    given = database, Formula("1 / (1 + exp(-3 * a))"), task
    with pytest.raises(whyview.WhyviewError, match="not a Formula"):
        whyview.explain(*given)

    monkeypatch.setattr(opening, "KINDS", [*opening.KINDS, FormulaSubject])
    result = whyview.explain(*given)
    assert result.columns == [driver.label for driver in result.drivers] == ["trips.a"]
    assert result.measured_on.engine == "formula" and result.deviation.mean == 0 < result.empty_deviation.mean
    audit = whyview.audit(*given, forbid=["trips.a", "trips.b"])
    assert [verdict.relies for verdict in audit.forbidden] == [True, False] and audit.quality == 1
    distilled = whyview.distill(*given)
    assert [term.column for term in distilled.terms] == ["a"] and distilled.fidelity.r2 > 0.99
