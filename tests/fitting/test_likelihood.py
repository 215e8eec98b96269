"""The likelihood, its gradient and the forecasts, against the process as it is defined."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.special import betaln

from polya_cli.fitting.forecasting import Forecaster
from polya_cli.fitting.likelihood import Likelihood, UrnParameters, log_losses

MEMORIES = st.sampled_from([1, 2, 3, 20, None])


def example(seed, nodes=4, steps=7):
    random = np.random.default_rng(seed)
    weights = random.random((nodes, nodes)) * (random.random((nodes, nodes)) < 0.6) * (1 - np.eye(nodes))
    values = random.choice([0, 1, 0.3, np.nan][: 2 + seed % 3], (steps, nodes))
    return values, weights, UrnParameters(*random.uniform(0.2, 3, 4))


def defined_chances(values, weights, parameters, memory):
    matrix, draws, chances = weights + parameters.self_weight * np.eye(len(weights)), [], []
    for row in values:
        held = np.reshape(draws[-(memory or 99) :], (-1, len(weights)))
        red = matrix @ (parameters.initial_red + parameters.delta_red * held.sum(axis=0))
        black = matrix @ (parameters.initial_black + (1 - held).sum(axis=0))
        chances.append(red / (red + black))
        draws.append(np.where(np.isnan(row), chances[-1], row))
    return np.array(chances)


@given(st.integers(0, 1000), MEMORIES)
def test_losses_and_gradients_follow_the_definition(seed, memory):
    values, weights, parameters = example(seed)
    likelihood = Likelihood.of(values, csr_array(weights))

    def defined_losses(shift):
        return log_losses(values, defined_chances(values, weights, UrnParameters(*parameters * np.exp(shift)), memory))

    losses, gradients = likelihood.evaluate(parameters, memory)
    assert likelihood.predict(parameters, memory) == pytest.approx(defined_chances(values, weights, parameters, memory))
    assert losses == pytest.approx(defined_losses(np.zeros(4)))
    differences = [(defined_losses(shift) - defined_losses(-shift)) / 2e-5 for shift in 1e-5 * np.eye(4)]
    assert pytest.approx(np.array(differences), abs=1e-7) == gradients.T


def test_isolated_nodes_have_the_beta_binomial_likelihood():
    values = (np.random.default_rng(0).random((30, 2000)) < 0.4).astype(float)
    losses, _ = Likelihood.of(values, csr_array((2000, 2000))).evaluate(UrnParameters(0.5, 2, 1, 3), None)
    reds = values.sum(axis=0)
    assert losses.sum() == pytest.approx(-(betaln(0.5 + reds, 2 + 30 - reds) - betaln(0.5, 2)).sum())


@pytest.mark.parametrize("memory", [1, 2, 3, None])
def test_forecasts_equal_the_mean_over_every_future(memory):
    values, weights, parameters = example(2, nodes=2, steps=4)
    parameters = parameters._replace(delta_red=1.0)
    model = Forecaster.of(Likelihood.of(values, csr_array(weights)), parameters, memory)
    for origin in (1, 4):
        expected = np.zeros((4, 2))
        for future in np.reshape(list(itertools.product([0, 1], repeat=8)), (-1, 4, 2)):
            chances = defined_chances(np.vstack([values[:origin], future]), weights, parameters, memory)[origin:]
            expected += future * np.where(future, chances, 1 - chances).prod()
        assert np.concatenate(list(model.ahead(np.array([origin]), 4))) == pytest.approx(expected)


def test_the_band_of_independent_nodes_is_binomial():
    likelihood = Likelihood.of(np.zeros((3, 400)), csr_array((400, 400)))
    forecast = Forecaster.of(likelihood, UrnParameters(2, 1, 1, 1), 1).forecast(1)
    # The share of 400 fair draws has a standard deviation of 0.025.
    assert [*forecast.low, *forecast.high] == pytest.approx(0.5 + 1.645 * 0.025 * np.array([-1, 1]), abs=0.006)
