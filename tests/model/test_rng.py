"""The counter-based uniforms. Each statistical test must give a p-value above 1e-4, on fixed seeds."""

import itertools

import numpy as np
import pytest
from scipy import stats

from polya_cli.model.rng import child_key, uniforms

THRESHOLD = 1e-4
AXES = ["seed", "step", "node", "trial"]


@pytest.fixture(scope="module")
def block():
    return np.array([[uniforms(seed, range(64), step, 128) for step in range(1, 33)] for seed in range(16)])


def cells_p_value(*coordinates, bins):
    cell = sum((values.ravel() * bins).astype(int) * bins**place for place, values in enumerate(coordinates))
    return stats.chisquare(np.bincount(cell, minlength=bins ** len(coordinates))).pvalue


def test_the_keys_are_splitmix64():
    first_outputs = child_key(np.zeros(1, np.uint64), np.arange(2, dtype=np.uint64))
    assert first_outputs.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_a_uniform_depends_on_its_coordinates_alone():
    assert np.array_equal(uniforms(7, range(100), 3, 50)[:20, 40:45], uniforms(7, range(40, 45), 3, 20))


def test_they_fill_the_open_interval_evenly(block):
    assert 0 < block.min() < block.max() < 1
    assert cells_p_value(block, bins=4096) > THRESHOLD
    assert cells_p_value(block * 2**20 % 1, bins=4096) > THRESHOLD


@pytest.mark.parametrize("axis", AXES)
def test_neighbours_are_independent(block, axis):
    values = np.moveaxis(block, AXES.index(axis), 0)
    assert cells_p_value(values[0::2], values[1::2], bins=64) > THRESHOLD
    assert cells_p_value(*(values[start::4] for start in range(4)), bins=8) > THRESHOLD


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(AXES, 2)))
def test_the_corners_of_a_rectangle_are_independent(block, one, other):
    """This is where keys that are joined by xor would show."""
    values = np.moveaxis(block, (AXES.index(one), AXES.index(other)), (0, 1))
    assert cells_p_value(*(values[row::2, column::2] for row in (0, 1) for column in (0, 1)), bins=8) > THRESHOLD


@pytest.mark.parametrize("axis", AXES)
def test_no_two_streams_are_correlated(block, axis):
    streams = np.moveaxis(block[:4] if axis != "seed" else block, AXES.index(axis), 0)
    streams = streams.reshape(len(streams), -1)
    scores = np.corrcoef(streams)[np.triu_indices(len(streams), 1)] * np.sqrt(streams.shape[1])
    assert 2 * stats.norm.sf(np.abs(scores).max()) * len(scores) > THRESHOLD
    assert stats.kstest(scores, "norm").pvalue > THRESHOLD
