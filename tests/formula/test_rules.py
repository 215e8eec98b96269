"""Formulas as offers and measures in both engines, against a plain simulation of the same draws."""

import networkx as nx
import numpy as np
import pytest

from polya_cli import InputError, read_network
from polya_cli.formula.binding import bind
from polya_cli.formula.parser import parse_formula
from polya_cli.formula.rules import FormulaRule, MeasureObserver, delta_offer
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import Process
from polya_cli.model.reference import ReferenceEngine
from polya_cli.model.rng import uniforms
from polya_cli.model.simulator import CompiledEngine
from polya_cli.network.build import network_sequence

NODES, STEPS, BUDGET, SEED = 20, 5, 60.0, 3
STATIC = read_network(nx.barabasi_albert_graph(NODES, 2, seed=1))
CHANGING = network_sequence([read_network(nx.gnm_random_graph(NODES, 12, seed=seed)) for seed in (1, 2)])
RED, BLACK, COSTS = np.random.default_rng(1).uniform(1, 9, (3, NODES))
DELTA = np.arange(NODES) % 4 + 1.0
ENGINES = pytest.mark.parametrize("engine", [ReferenceEngine, CompiledEngine])


def offer(text, meaning="score", network=STATIC, costs=None):
    formula = parse_formula(text, use="policy")
    rule = FormulaRule(bind(formula, network), meaning, BUDGET, costs)
    return Adaptive(rule, BUDGET, responds=formula.responds, sees_draw=formula.sees_draw)


def run(engine, offers, trials=range(3), network=STATIC, measures=None, **settings):
    process = Process((RED, BLACK), offers, STEPS, **settings)
    bound = {text: bind(parse_formula(text, use="measure"), network, importance=COSTS) for text in measures or ()}
    observer = MeasureObserver(bound, STEPS, trials)
    return engine(network.pooling, process, SEED).run(trials, lambda: None, [observer]), observer.values


def plain_trial(network, trial, decide):
    """Yield the state after each step. `decide` takes the state before it, and gives red's and black's offers."""
    state = {"red": RED, "black": BLACK, "drew": np.zeros(NODES), "last": np.zeros(NODES)}
    for step in range(1, STEPS + 1):
        pool = network.at(step).adjacency.toarray() + np.eye(NODES)
        share = pool @ state["red"] / (pool @ (state["red"] + state["black"]))
        draws = uniforms(SEED, range(trial, trial + 1), step, NODES)[:, 0] < share
        red, black = decide(**state, share=share, draws=draws, pool=pool, step=step)
        state = {
            "red": state["red"] + red * draws,
            "black": state["black"] + black * ~draws,
            "drew": draws,
            "last": red,
        }
        pool_after = network.at(step + 1).adjacency.toarray() + np.eye(NODES)
        after = pool_after @ state["red"] / (pool_after @ (state["red"] + state["black"]))
        yield state | {"share": after, "pool": pool, "offer": black}


def split(scores):
    return BUDGET * scores / scores.sum() if scores.any() else np.full(NODES, BUDGET / NODES)


def within(amounts, costs=1):
    return amounts * min(1, BUDGET / max((amounts * costs).sum(), 1e-9))


BLACKS = [
    ("degree * exposure", "score", None, lambda share, **_: split(STATIC.degree * share)),
    ("exposure * 1e-300 * 1e-8", "score", None, lambda share, **_: split(share)),
    ("drew_rival", "score", COSTS, lambda drew, **_: split(drew) / COSTS),
    ("not draws_rival", "score", None, lambda draws, **_: split(~draws)),
    ("top(rival, 1)", "score", None, lambda red, **_: split(red == red.max())),
    ("rival_last_offer", "amount", None, lambda last, **_: last),
    ("rival_offer * step / 2", "amount", None, lambda step, **_: within(DELTA * step / 2)),
    ("floor(own / 4)", "amount", COSTS, lambda black, **_: within(black // 4, COSTS)),
]


@ENGINES
@pytest.mark.parametrize(("text", "meaning", "costs", "plain"), BLACKS, ids=[case[0] for case in BLACKS])
def test_black_offers_what_the_formula_says(engine, text, meaning, costs, plain):
    batch, _ = run(engine, (Fixed(DELTA), offer(text, meaning, costs=costs)), costs=costs)
    for trial in range(3):
        states = list(plain_trial(STATIC, trial, lambda **state: (DELTA, plain(**state))))
        np.testing.assert_allclose(batch.exposure[:, trial], states[-1]["share"], rtol=1e-12)
        spent = [(state["offer"] * (1 if costs is None else costs)).sum() for state in states]
        np.testing.assert_allclose(batch.spent[:, trial], spent, rtol=1e-12)


@ENGINES
@pytest.mark.parametrize("network", [STATIC, CHANGING], ids=["static", "changing"])
def test_each_colour_plays_from_its_own_side_and_measures_take_blacks(engine, network):
    delta = parse_formula("max(1, super_own // 9) + exposure + neighbours(1) + drew_rival", use="delta")
    offers = [delta_offer(bind(delta, network), *urns) for urns in ((RED, BLACK), (BLACK, RED))]
    measures = [
        "sum(susceptibility >= 0.6)",
        "exposure",
        "sum(own - rival_last_offer) * step",
        "neighbours(drew_rival)",
        2,
    ]
    _, values = run(engine, offers, range(4, 7), network, measures)

    def decide(red, black, share, pool, drew, step, **_):
        degree = pool.sum(axis=1) - 1
        return (
            np.maximum(1, pool @ red // 9) + 1 - share + degree + (step > 1) * (1 - drew),
            np.maximum(1, pool @ black // 9) + share + degree + drew,
        )

    for step, state in enumerate(plain_trial(network, 5, decide), 1):
        expected = [
            np.sum(state["red"] / (state["red"] + state["black"]) >= 0.6),
            np.average(state["share"], weights=COSTS),
            np.sum(state["black"] - state["last"]) * step,
            np.average(state["pool"] @ state["drew"] - state["drew"], weights=COSTS),
            2,
        ]
        np.testing.assert_allclose(values[:, step - 1, 1], expected, rtol=1e-12)


def test_a_delta_with_no_state_is_fixed_unless_its_neighbours_change():
    formula = parse_formula("1 + neighbours(1)", use="delta")
    assert delta_offer(bind(formula, STATIC), RED, BLACK).amounts.tolist() == (1 + STATIC.degree).tolist()
    assert delta_offer(bind(formula, CHANGING), RED, BLACK).budget == NODES + 2 * 12


@ENGINES
def test_a_trial_is_the_same_in_any_batch(engine):
    offers, measures = (offer("random() * own"), offer("entropy(exposure) / sum(rival)")), ["sum(random() * own)"]
    whole = run(engine, offers, range(0 if engine is ReferenceEngine else 4, 20), measures=measures)
    alone = run(engine, offers, range(19, 20), measures=measures)
    assert np.array_equal(whole[0].exposure[:, -1], alone[0].exposure[:, 0])
    assert np.array_equal(whole[1][..., -1], alone[1][..., 0])


@ENGINES
def test_a_schedule_multiplies_the_offer(engine):
    schedule = np.array([np.ones(STEPS), [1, 0, 2, 0.5, 1]])
    batch, _ = run(engine, (Fixed(DELTA), offer("own * 1000", "amount")), schedule=schedule)
    np.testing.assert_allclose(batch.spent[:, 0], BUDGET * schedule[1])


@ENGINES
@pytest.mark.parametrize(
    ("text", "measure", "words"),
    [
        ("3 - step * (degree == 4)", "1", r"`3 - step .*`: node 'FIRST' gets a negative value \(-1\) at step 4"),
        ("own / (step != 2)", "1", "node '0' gets an infinite value at step 2"),
        ("own * sum(own / (degree != 4))", "1", "node 'FIRST' gets an inf.* step 1"),
        ("own", "log(where(degree == 4, 2.5 - step, 1))", "node 'FIRST' gets an undefined value at step 3"),
        ("own", "1 / (step - 2)", "it has an infinite value at step 2"),
        ("1e306 * own", "1", "too large"),
    ],
)
def test_a_bad_value_names_the_formula_a_node_and_the_step(engine, text, measure, words):
    with pytest.raises(InputError, match=words.replace("FIRST", str(np.argmax(STATIC.degree == 4)))):
        run(engine, (Fixed(DELTA), offer(text)), measures=[measure])
