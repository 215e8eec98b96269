"""The pooling matrix of a network that changes, against dense matrices."""

import pickle
import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, eye_array

from polya_cli.model.pooling import PoolingMatrix
from tests.cases import seeds


def unpacked(windows, window, position):
    dense = np.eye(len(position)) * windows.isolated_weight
    for place in range(*windows.pointers[window : window + 2]):
        row, entries = windows.rows[place], slice(*windows.indptr[place : place + 2])
        assert windows.indices[entries][0] == row
        dense[row, windows.indices[entries]] = 1 if windows.weights is None else windows.weights[entries]
    return dense[np.ix_(position, position)]


@given(st.integers(1, 6), st.integers(1, 4), seeds, st.booleans(), st.sampled_from([0, 1, 2.5]))
def test_every_form_holds_each_step_s_matrix(nodes, count, seed, weighted, self_weight):
    rng = np.random.default_rng(seed)
    pointers = np.append(0, np.cumsum(rng.integers(0, 8, count)))
    rows, columns = rng.integers(nodes, size=(2, pointers[-1]))
    weights = rng.choice([0, 0.5, 2], pointers[-1]) if weighted else None
    dense = np.zeros((count, nodes, nodes))
    np.add.at(dense, (np.repeat(np.arange(count), np.diff(pointers)), rows, columns), weights if weighted else 1)
    dense = (dense if weighted else np.sign(dense)) * (1 - np.eye(nodes))
    merged = csr_array(dense.sum(axis=0) + self_weight * np.eye(nodes))
    pooling = PoolingMatrix.from_windows(merged, pointers, rows, columns, weights, self_weight)
    assert (pooling.changes, pooling.period) == (True, count)
    for window, edges in enumerate(dense):
        expected = edges + np.diag(np.where(edges.any(axis=1), self_weight, self_weight or 1))
        step = pickle.loads(pickle.dumps(pooling)).at(window + 1 + count)
        assert not step.changes
        assert np.array_equal(step.matrix.toarray(), expected)
        assert np.array_equal(step.packed.order, pooling.packed.order)
        assert np.array_equal(unpacked(pooling.packed_windows, window, pooling.packed.position), expected)
        assert np.array_equal(unpacked(pooling.packed_windows_transpose, window, pooling.packed.position), expected.T)


def test_a_static_matrix_serves_every_step():
    pooling = PoolingMatrix(csr_array(np.ones((2, 2))))
    assert (pooling.changes, pooling.period) == (False, 1)
    assert pooling.at(7) is pooling


def test_storage_does_not_grow_with_nodes_times_windows():
    nodes, count = 50_000, 2000
    ends = np.arange(count)
    tracemalloc.start()
    pooling = PoolingMatrix.from_windows(eye_array(nodes, format="csr"), np.arange(count + 1), ends, ends + 1)
    assert len(pooling.packed_windows_transpose.rows) == 2 * count
    assert all(pooling.at(step).matrix.nnz == nodes + 1 for step in range(1, 60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < nodes * count / 4
