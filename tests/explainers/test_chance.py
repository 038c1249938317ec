"""A model that is no better than chance says so, and one that is better does not."""

import numpy as np
import pytest

import whyview
from whyview.explainers.outcomes.chance import list_agreement, rank_agreement


def says_so(result):
    return any("no better than chance" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def coin(planted, tmp_path_factory):
    """The planted model's instances, with labels that nothing predicts."""
    path = tmp_path_factory.mktemp("chance") / "coin.yaml"
    query = "SELECT study_id, ascii(md5(study_id::VARCHAR)) % 2 AS y FROM studies"
    path.write_text(f"entity: studies\nquery: {query}\nlabel: y\n")
    return planted.database, planted.model, path


@pytest.mark.slow
def test_an_explanation_and_a_distillation_say_so(planted, coin):
    assert says_so(whyview.explain(*coin)) and says_so(whyview.distill(*coin, max_terms=1))
    assert not says_so(whyview.explain(*planted))


@pytest.mark.parametrize("classes", [1, 4])
def test_agreement_counts_in_standard_errors(classes):
    random = np.random.default_rng(0)
    wanted = np.eye(4)[random.choice(4, 200, p=[0.1, 0.2, 0.3, 0.4])][:, :classes]
    scores = [rank_agreement(random.dirichlet(np.ones(4), 200)[:, :classes], wanted) for _ in range(300)]
    assert abs(np.mean(scores)) < 0.2 and 0.85 < np.std(scores) < 1.15
    assert rank_agreement(wanted + random.normal(size=wanted.shape), wanted) > 2
    assert rank_agreement(np.ones_like(wanted), wanted) == 0 and rank_agreement(wanted, np.ones_like(wanted)) is None


def test_lists_are_set_beside_random_lists():
    random = np.random.default_rng(0)
    wanted = [random.choice(30, 3, replace=False) for _ in range(50)]
    scores = [list_agreement(random.random((50, 30)).argsort()[:, :10], wanted, 30) for _ in range(150)]
    assert abs(np.mean(scores)) < 0.25 and 0.8 < np.std(scores) < 1.15
    assert list_agreement(np.array(wanted), wanted, 30) > 10
