"""Estimates and intervals, on data that the package's own engine simulates."""

import numpy as np
import pytest
from scipy.sparse import block_diag

from polya_cli.fitting.estimation import confidence_intervals, fit_memories, free_parameters, maximise, most_likely
from polya_cli.fitting.likelihood import Likelihood, UrnParameters
from tests.fitting.simulated import simulated, weighted_arcs

NETWORK = weighted_arcs(60)
TRUTH = UrnParameters(0.2, 0.6, 1.0, 3.0)


@pytest.mark.parametrize(
    ("memory", "delta", "missing"), [(1, 1, 0), (3, 1, 0.1), (4, 1.5, 0), (17, 1, 0), (None, 1, 0), (None, 1, 0.1)]
)
def test_the_memory_and_the_parameters_are_recovered(memory, delta, missing):
    truth, network = TRUTH._replace(delta_red=delta), weighted_arcs(300)
    likelihood = Likelihood.of(simulated(network, truth, memory, 80, missing=missing)[0], network.influence)
    estimate = most_likely(likelihood, fit_memories(likelihood, free_parameters(delta != 1)))
    assert estimate.converged and estimate.memory == memory
    # The longer the memory, the less the initial balls matter, and so the rougher their estimates are.
    assert np.abs(np.log(np.divide(estimate.parameters, truth))).max() < (0.3 if (memory or 99) < 12 else 0.7)


@pytest.mark.parametrize(("missing", "trials"), [(0, 150), (0.3, 30)])
def test_the_intervals_cover_about_95_in_100(missing, trials, monkeypatch):
    monkeypatch.setattr("polya_cli.fitting.estimation._BOOTSTRAP_VALUES", 0)
    covered = []
    for values in simulated(NETWORK, TRUTH, 3, 80, trials, missing):
        likelihood = Likelihood.of(values, NETWORK.influence)
        intervals = confidence_intervals(likelihood, maximise(likelihood, 3, free_parameters(False)))
        covered += [low <= getattr(TRUTH, name) <= high for name, (low, high) in intervals.items()]
    # This allows 2.5 binomial standard errors, with each trial counted once.
    assert np.mean(covered) == pytest.approx(0.95, abs=2.5 * np.sqrt(0.95 * 0.05 / trials))


def test_the_intervals_allow_for_the_bias_from_missing_values(monkeypatch):
    network = weighted_arcs(700)
    likelihood = Likelihood.of(simulated(network, TRUTH, 3, 150, missing=0.5)[0], network.influence)
    estimate = maximise(likelihood, 3, free_parameters(False))
    low, high = confidence_intervals(likelihood, estimate)["initial_red"]
    assert low <= estimate.parameters.initial_red < TRUTH.initial_red < high
    monkeypatch.setattr("polya_cli.fitting.estimation._imputation_bias", lambda *_: {})
    assert confidence_intervals(likelihood, estimate)["initial_red"].high < TRUTH.initial_red


def test_copies_of_the_nodes_do_not_narrow_intervals_that_are_clustered_by_step():
    values, found = simulated(NETWORK, TRUTH, 2, 100)[0], []
    for copies in (1, 4):
        likelihood = Likelihood.of(np.tile(values, copies), block_diag([NETWORK.influence] * copies).tocsr())
        found.append([*confidence_intervals(likelihood, maximise(likelihood, 2, free_parameters(False))).values()])
    assert np.array(found[1]) == pytest.approx(np.array(found[0]), rel=1e-3)
