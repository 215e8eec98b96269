"""The values of formulas, folded and compiled, against plain Python and numpy."""

import math
import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from polya_cli import InputError, read_network, targets
from polya_cli.formula.binding import bind, formula_amounts
from polya_cli.formula.evaluator import Evaluator
from polya_cli.formula.parser import parse_formula
from polya_cli.network.build import network_sequence
from polya_cli.network.network import Origin
from tests.cases import seeds

GRAPH = nx.gnm_random_graph(37, 60, seed=1)
NETWORK = read_network(GRAPH)
TOWNS = replace(
    read_network(nx.path_graph("abcd")),
    attributes={
        "Pop": np.array([10, 20, np.nan, 40]),
        "region": np.array(["rural", "urban", None, "rural"], object),
        "bed count": np.array([1.0, 2, 3, 4]),
        "core": np.array([9.0, 9, 9, 9]),
    },
    origin=Origin("towns.csv", "edgelist", text_cells={"region": "people.csv, line 2: 'rural'"}),
)


def compiled(text, network=NETWORK, step=1, first_trial=0, binding=None, **state):
    """The formula's values, (nodes, 16), on a state of arrays (nodes, at most 16)."""
    bound = bind(parse_formula(text, use="policy"), network, **binding or {})
    evaluator = Evaluator(pickle.loads(pickle.dumps(bound)))
    for name in evaluator.inputs:
        evaluator.load(name, state[name])
    evaluator.run(step, first_trial)
    return evaluator.unpack(evaluator.result, 16)


def folded(text, network=NETWORK, binding=None, **columns):
    """The same formula, with each array of the state given as an attribute."""
    for name in columns:
        text = text.replace(name, f'column("{name}")')
    bound = bind(parse_formula(text), replace(network, attributes=columns), **binding or {})
    return bound.operations[0].value


def plain_top(values, count):
    defined = [node for node in range(len(values)) if not math.isnan(values[node])]
    best = sorted(defined, key=lambda node: -values[node])[:count]
    return [node in best if node in defined else math.nan for node in range(len(values))]


def entropy(p):
    return -sum(q * math.log2(q) for q in (p, 1 - p) if q)


PLAIN = {"min": min, "max": max, "abs": abs, "entropy": entropy, "where": lambda test, x, y: x if test else y}
PLAIN |= {name: getattr(math, name) for name in ("sqrt", "log", "exp", "floor")}
FORMS = [
    *(f"({{}} {symbol} {{}})" for symbol in ("+", "-", "*", "<", "<=", ">", ">=", "==", "!=")),
    *(f"({{}} {symbol} (1 + abs({{}})))" for symbol in ("/", "//", "%")),
    *("(-{})", "(+{})", "(not {})", "(1 and {} and {} != 0)", "({} != 0 or {} > 1)", "(own < degree <= {})"),
    *("where({}, {}, {})", "min({}, {})", "max({}, {}, {})", "floor({})", "({} ** 2)", "({} ** 3)", "({} ** 0)"),
]
# The last bits of these may differ, so they are not put inside comparisons.
INEXACT = [
    *("{}", "sqrt(abs({}))", "log(0.1 + abs({}))", "exp(min({}, 9))", "entropy(min(1, abs({})))", "1.5 ** min({}, 9)"),
    *(f"(0.5 + abs({{}})) ** {power}" for power in (-3, -0.5, 0.3, 2.5)),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["own", "rival", "degree", "N", "0", "0.75", "2", "True"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts, parts),
    max_leaves=14,
)


@settings(max_examples=120)
@given(st.builds(str.format, st.sampled_from(INEXACT), EXPRESSIONS), seeds)
def test_formulas_mean_what_they_mean_in_python(text, seed):
    own, rival = np.random.default_rng(seed).integers(0, 9, (2, 37, 2)) / 4
    expected = [
        [
            eval(text, PLAIN | {"own": x, "rival": y, "degree": GRAPH.degree[node], "N": 37})
            for x, y in zip(*pair, strict=True)
        ]
        for node, pair in enumerate(zip(own.tolist(), rival.tolist(), strict=True))
    ]
    expected = np.array(expected, float)
    np.testing.assert_allclose(compiled(text, own=own, rival=rival)[:, :2], expected, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(folded(text, own=own[:, 0], rival=rival[:, 0]), expected[:, 0], rtol=1e-13, atol=1e-15)


def test_log_and_exp_have_full_precision_and_range():
    rng, special = np.random.default_rng(1), [0, -1, 1, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.79e308, 709.7, -745]
    for function, samples in (
        (np.log, [10 ** rng.uniform(-320, 308, 592), rng.uniform(0.5, 2, 592)]),
        (np.exp, [rng.uniform(-760, 720, 592), rng.uniform(-2, 2, 592)]),
    ):
        for values in samples:
            values = np.r_[special, values[len(special) :]].reshape(37, 16)
            with np.errstate(all="ignore"):
                expected = function(values)
            found = compiled(f"{function.__name__}(own)", own=values)
            np.testing.assert_allclose(found, expected, rtol=7e-16, atol=1e-323)


@pytest.mark.parametrize(
    ("text", "is_defined"),
    [
        *((text, False) for text in ("? > 0", "? != 0", "min(1, ?)", "max(?, 1)", "where(?, 1, 1)", "not ?", "? ** 0")),
        *((text, False) for text in ("1 and ?", "entropy(own + 2)", "top(?, 1)", "0 * ?")),
        *((text, True) for text in ("where(own, ?, 1)", "own and ?", "1 + own or ?", "entropy(own)")),
    ],
)
def test_an_undefined_value_spreads_except_from_a_branch_that_is_not_taken(text, is_defined):
    text, own = text.replace("?", "(own / own)"), np.zeros((37, 16))
    assert (np.isfinite(compiled(text, own=own)) == is_defined).all()
    assert (np.isfinite(folded(text, own=own[:, 0])) == is_defined).all()


@given(seeds, st.integers(0, 40), st.sampled_from([2, 6, 1000]))
def test_top_marks_the_largest_and_ties_go_to_the_earlier_node(seed, count, levels):
    rng = np.random.default_rng(seed)
    own = rng.choice([*range(-1, levels), *[np.inf, -np.inf, np.nan] * (seed % 2)], (37, 16)).astype(float)
    expected = np.transpose([plain_top(values, count) for values in own.T])
    np.testing.assert_array_equal(compiled(f"top(own, {count})", own=own), expected)
    known = np.nan_to_num(own[:, 0], posinf=np.inf, neginf=-np.inf)
    np.testing.assert_array_equal(folded(f"top(own, {count})", own=known), plain_top(known, count))


def test_top_takes_a_count_that_differs_between_trials_and_ignores_rounding_error():
    own = np.random.default_rng(1).random((37, 16))
    expected = [plain_top(values, (values > 0.8).sum()) for values in own.T]
    assert np.array_equal(compiled("top(own, sum(own > 0.8))", own=own).T, expected)
    assert np.flatnonzero(compiled("top(1 + 1e-14 * own, step)", step=2, own=own)[:, 0]).tolist() == [0, 1]
    assert folded("top(degree, 0.29 * 100)").sum() == 29


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("changes", [False, True])
def test_sums_over_neighbours_super_urns_and_nodes(directed, changes):
    rng = np.random.default_rng(1)
    matrices = rng.integers(1, 4, (2, 37, 37)) * (rng.random((2, 37, 37)) < 0.03) * (1 - np.eye(37))
    matrices = matrices if directed else matrices + matrices.transpose(0, 2, 1)
    parts = [read_network(matrix, weighted=True, directed=directed, self_weight=2) for matrix in matrices]
    network = network_sequence(parts) if changes else parts[1]
    joined, pooling = (matrices[1] + matrices[1].T > 0) * 1.0, matrices[1].T + 2 * np.eye(37)
    (own, rival), weights, degree = rng.random((2, 37, 16)), rng.random(37), network.degree[:, None]
    for text, expected in {
        "neighbours(1) + 0 * own": joined @ np.ones_like(own),
        "super_own - 2 * super_rival": pooling @ (own - 2 * rival),
        "degree * neighbours(neighbours(own * degree) + step) + own * degree": degree
        * (joined @ (joined @ (own * degree) + 4) + own),
        "(own - mean(own)) * sum(rival * sum(degree))": (own - weights @ own / weights.sum())
        * rival.sum(axis=0)
        * degree.sum(),
        "sum(own) - mean(own) + mean(degree) + 0 * own": np.ones_like(own)
        * (own.sum(axis=0) + weights @ (degree - own) / weights.sum()),
        "neighbours(step * mean(2)) + susceptibility": 8 * joined.sum(axis=1)[:, None] + rival / (own + rival),
    }.items():
        found = compiled(text, network, step=4, binding={"importance": weights}, own=own, rival=rival)
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13, err_msg=text)
    assert formula_amounts(parse_formula("neighbours(1)"), network)[0].tolist() == network.degree.tolist()


def test_a_trials_values_do_not_depend_on_its_batch():
    text = "top(random() * own, 5) + log(neighbours(own) + 1) / sum(exp(own)) + own ** own"
    own = np.random.default_rng(1).random((37, 16))
    assert np.array_equal(compiled(text, first_trial=7, own=own[:, 7:9])[:, :2], compiled(text, own=own)[:, 7:9])


def test_random_numbers_are_uniform_and_independent():
    def draws(text="random()", **settings):
        return compiled(f"{text} + 0 * step", **settings).ravel()

    first = draws()
    assert np.array_equal(first, draws())
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    others = [draws(step=2), draws(first_trial=16), draws("0 * random() + random()")]
    for other in (*others, draws(binding={"seed": 2}), draws(binding={"stream": "red"})):
        assert stats.pearsonr(first, other).pvalue > 1e-3
    once = [folded("top(random(), 3)", binding={"seed": seed}) for seed in (1, 1, 2)]
    assert once[0].sum() == 3 and np.array_equal(once[0], once[1]) and not np.array_equal(once[0], once[2])


def test_scores_and_target_sets_have_their_documented_scales():
    assert np.array_equal(folded("central"), NETWORK.degree * NETWORK.closeness)
    assert np.array_equal(folded("degree_betweenness"), NETWORK.degree * NETWORK.betweenness)
    assert folded("sum(pagerank) + sum(eigenvector ** 2)") == pytest.approx(2)
    assert [str(node) for node in np.flatnonzero(folded("layered"))] == targets(NETWORK, "layered")


@pytest.mark.parametrize(
    ("text", "expected", "notice"),
    [
        ("pop / t", [5, 10, 0, 20], "'Pop' leaves out 1 node"),
        ('column("bed count") * column("core")', [9, 18, 27, 36], None),
        ("core", [1, 1, 1, 1], 'column("core")'),
        ('1 + 2 * (region == "rural")', [3, 1, 1, 3], "leaves out 1 node"),
        ("place != region", [1, 0, 1, 1], "leaves out 1 node"),
        ('region == "Rural"', [0, 0, 0, 0], "Did you mean 'rural'"),
    ],
)
def test_attributes_and_constants(text, expected, notice):
    amounts, notices = formula_amounts(parse_formula(text, {"t": 2, "place": "urban"}), TOWNS)
    assert amounts.tolist() == expected
    assert notice in notices[-1] if notice else not notices


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * degre", "character 5: there is no name 'degre'. Did you mean 'degree'"),
        ("bed_count", r'column\("bed count"\)'),
        ("region == zzz", "Put text in quotes"),
        ("random", r"Write random\(\)"),
        ('column("pip")', "Did you mean 'Pop'"),
        *((text, "people.csv, line 2: 'rural'") for text in ("2 * region", "region == 1", 'region < "s"')),
        ('pop == "10"', "Remove the quotes"),
        ('"a" * 3', "not a number"),
        *((f"top(pop, {count})", "one number of 0 or more") for count in ("degree", "-1", "0 / 0")),
        ("15 - pop", r"`15 - pop`: node 'b' gets a negative value \(-5\)"),
        ("1 / pop", "node 'c' gets an infinite"),
        ("pop / pop", "node 'c' gets an undefined"),
        ("9 ** 9 ** 9 ** 9", "node 'a' gets an infinite"),
        ("1e308", "too large"),
    ],
)
def test_bad_names_and_values_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        formula_amounts(parse_formula(text), TOWNS)
