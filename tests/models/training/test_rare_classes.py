import numpy as np
import pytest

import whyview
from support import planted
from whyview.models.training.rare_classes import oversample


def test_only_rare_classes_are_repeated_and_the_shift_undoes_it():
    places, shift = oversample(np.repeat([0, 1, 2], [1000, 50, 4]), 3)
    assert list(np.bincount(places)[[0, 1000, 1050]]) == [1, 1, 25]
    assert shift.exp().tolist() == pytest.approx([1, 1, 1 / 25])
    assert oversample(np.repeat([0, 1], [4, 1000]), 1)[1].exp().tolist() == pytest.approx([25])


def test_probabilities_of_a_rare_class_keep_their_level(tmp_path):
    random = np.random.default_rng(0)
    windy = random.random(20_000) < 0.1
    subject = planted.trained(*planted.trips(tmp_path, random.random(20_000) < 0.05 * windy, windy=windy), epochs=2)
    predicted = whyview.predict(*subject)
    assert predicted.prediction[windy[predicted.id]].mean() == pytest.approx(0.05, abs=0.02)
