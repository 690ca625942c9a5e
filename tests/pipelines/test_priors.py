import copy
import json

import numpy as np
import pytest
from scipy import integrate, stats

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from pipelines.priors import _score, fit
from pipelines.priors._cases import Case
from socml.estimators.auto.fitting._priors import PRIORS_FILE

PRIORS = json.loads(PRIORS_FILE.read_text())


def test_the_score_is_the_crps_plus_the_interval_score():
    error, std = 0.05, 0.02
    normal = stats.norm(0, np.hypot(std / _score._STD_MARGIN, _score._REFERENCE_STD))
    crps = integrate.quad(lambda x: (normal.cdf(x) - (x > error)) ** 2, -1, 1, points=[0, error])[0]
    interval = 4 * normal.std() + 2 / 0.05 * (error - 2 * normal.std())
    found = _score.proper_score(np.array([error]), np.array([std]))
    assert found == pytest.approx(100 * (crps + _score._INTERVAL_WEIGHT * interval))


def test_the_fit_narrows_an_uncertainty_that_is_far_too_large():
    """The cells are simulated."""
    model, cases = socml.SOCEstimator.from_datasheet("nmc", 2.0), []
    for cell, soc in ("a", 0.8), ("b", 0.6):
        rows = simulate(ONE_PAIR, drive("UDDS", 600), soc, noise_v=0.001)
        cases.append(Case("cells", "late", cell, "datasheet", model, rows, log=model._read_log(rows)))
    start = copy.deepcopy(PRIORS)
    start["datasheet tuning"]["sd_scale"] = 4.0
    fits = fit.fit(cases, start, n_rounds=3, n_samples=100)
    assert set(fits) == {"", "a", "b"} and fits[""]["fitted modes"] == PRIORS["fitted modes"]
    assert fits[""]["datasheet tuning"]["sd_scale"] < 4.0
    for case in cases:
        assert _score.score(case, fits[case.cell])[0] < _score.score(case, start)[0]
