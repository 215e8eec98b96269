"""`tuned` as a policy: what it gains, and what it promises."""

import pickle
import threading

import networkx as nx
import numpy as np
import pytest

import polya_cli
from polya_cli.model import reference as numpy_engine
from polya_cli.model.batch import EXPOSURE
from polya_cli.model.offers import Adaptive, Fixed, Weighted
from polya_cli.model.process import BLACK, RED, first_offers
from polya_cli.model.simulator import CompiledEngine
from polya_cli.policies.constraints import within_limits
from polya_cli.policies.tuned import fitting as sparring
from polya_cli.policies.tuned.adjoint import Rehearsal, match_of
from polya_cli.policies.tuned.evaluation import Arena, Crew
from polya_cli.policies.tuned.fitting import Fit, Start
from polya_cli.policies.tuned.policy import tuned
from polya_cli.policies.tuned.rule import Family
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.executor import Resources
from polya_cli.simulation.plan import Plan
from polya_cli.utils.hashing import content_hash
from tests.cases import ROOT, write_spec
from tests.policies import scenarios

EIGHT = ROOT / "configs" / "eight_nodes.csv"
QUICK = {"policy": "tuned", "label": "tuned", "effort": 0.2}


def scenario(graph=None, steps=12, **changes):
    return scenarios.scenario(graph or nx.barabasi_albert_graph(12, 1, seed=2), "curing", steps, **changes)


def process_of(told, offer):
    return told.process(offer)


def carry_on():
    pass


def summary(**settings):
    spec = {"network": str(EIGHT), "problem": "curing", "steps": 20, "trials": 1000} | settings
    return polya_cli.run(spec, workers=1).summary.set_index("policy")


@pytest.mark.parametrize(
    "settings",
    [{}, {"memory": 3, "opponent": "all-degree"}, {"schedule": {"black": {1: 0, 5: 2}}, "limits": {"sites": 3}}],
    ids=["plain", "memory and an adaptive opponent", "schedule and sites"],
)
def test_it_beats_the_others_by_three_paired_standard_errors(settings):
    others = summary(policies=["inner-central", "all-degree", "horizon", QUICK], **settings).drop("tuned")
    assert (others["expected_diff"] > 3 * others["expected_diff_se"]).all()


def test_red_can_play_it():
    def rate(opponent):
        return summary(policies=["inner-central"], opponent=opponent)["expected_rate"].iloc[0]

    assert rate({"policy": "tuned", "effort": 0.2}) > max(map(rate, ["inner-central", "horizon"])) + 0.01


def test_it_uses_no_trial_that_an_experiment_reports(monkeypatch):
    firsts, run, simulate = [], Rehearsal._run, CompiledEngine.simulate
    monkeypatch.setattr(Rehearsal, "_run", lambda *given: firsts.append(given[2]) or run(*given))
    monkeypatch.setattr(CompiledEngine, "simulate", lambda *given: firsts.append(given[1].start) or simulate(*given))
    plan = tuned(scenario(), effort=0.1)
    assert min(firsts) >= 2**40
    assert plan.guarantee.gap is None


def test_a_rule_that_fresh_trials_do_not_bear_out_is_dropped(monkeypatch):
    def spoilt(fit, arena, ranking):
        return Start(fit._family.near(Fixed(np.eye(12)[-1]), 0.01), np.full(12, np.inf)), True

    monkeypatch.setattr(Fit, "_from_the_best_start", spoilt)
    monkeypatch.setattr("polya_cli.policies.tuned.fitting.NEXT_STEP", "uniform")
    plan = tuned(scenario(), effort=0.1)
    assert isinstance(plan.offer, Fixed | Weighted)
    assert "found nothing better" in plan.notices[0]


def test_threads_and_interruptions_change_no_byte(tmp_path):
    def fit(threads, store=None, stop_at=None):
        words = []

        def report(said):
            words.append(said)
            if len([one for one in words if one.startswith("fitting")]) == stop_at:
                raise KeyboardInterrupt

        key = content_hash(
            tuned(scenario(resources=Resources(threads, report, store or Checkpoints())), effort=0.2).offer
        )
        return key, sum(one.startswith("fitting") for one in words)

    key, rounds = fit(1)
    with pytest.raises(KeyboardInterrupt):
        fit(2, Checkpoints(tmp_path), stop_at=16)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("tuned")]
    assert fit(3, Checkpoints(tmp_path)) == (key, rounds - 15)
    assert fit(1, Checkpoints(tmp_path)) == (key, 0)


def test_both_engines_play_the_rule_alike_after_pickling():
    told = scenario(window=4, schedule=np.tile([[1.0, 0.5, 1], [1, 0, 2]], 4))
    process = process_of(told, pickle.loads(pickle.dumps(tuned(told, effort=0.1).offer)))
    assert isinstance(process.offers[BLACK], Adaptive)
    plain = numpy_engine.simulate(told.pooling, process, 1, range(3, 9), carry_on, shown=(1, 9))
    compiled = CompiledEngine(told.pooling, process, 1).simulate(range(3, 9), carry_on, shown=(1, 9))
    for part in ("curves", "spent", "offers"):
        np.testing.assert_allclose(getattr(compiled, part), getattr(plain, part), rtol=1e-9)


@pytest.mark.parametrize("limits", [{"sites": 2}, {"cap": np.arange(12.0) * 3}, {"sites": 4, "cap": np.full(12, 40.0)}])
def test_the_fitted_rule_keeps_to_the_limits_by_itself(limits):
    told, offers = scenario(limits=limits), []
    process = process_of(told, tuned(told, effort=0.3).offer)
    assert isinstance(process.offers[BLACK], Adaptive)
    numpy_engine.simulate(
        told.pooling, process, 1, range(8), carry_on, watch=lambda at: offers.append(at.offers[BLACK])
    )
    np.testing.assert_allclose(np.sum(offers, axis=1), 120)
    most = np.max(offers, axis=(0, 2))
    assert np.count_nonzero(most) <= (limits.get("sites", 12))
    assert (most <= limits.get("cap", np.inf)).all()


def test_a_fit_for_whole_balls_rehearses_with_whole_balls():
    told = scenario(budget=7.0, own_initial=np.linspace(1, 2, 12), limits={"whole": True})
    family = Family.on(told.pooling, np.ones(told.steps))
    rule = family.rule(np.random.default_rng(1).normal(0, 0.3, len(family.paces)), 7.0)
    process = process_of(told, within_limits(Plan(rule.offer), told).offer)
    real = numpy_engine.simulate(told.pooling, process, 1, range(16), carry_on).curves[EXPOSURE, -2]
    match = match_of(told.pooling, process, told.rival_offer, 1, whole=True)
    # Remainders closer than 2⁻¹² count as a tie, which is rare.
    assert np.isclose(Rehearsal(match, 0, carry_on).rates(rule.terms, 0), real, rtol=1e-9).sum() >= 14


def test_an_opponent_of_any_kind_is_imitated():
    heuristic = Weighted(np.arange(1.0, 13), 60.0)
    told = scenario(rival_offer=Adaptive(heuristic, 60.0), rival_initial=np.linspace(1, 40, 12))
    own = told.own_offer
    arena = Arena(told.pooling, process_of(told, own), 1, Crew(1), lambda words: None)
    copied = sparring.against_imitation(arena, sparring.imitate(arena, own, 0))
    real, copy = (first_offers(told.pooling, one.process)[RED] for one in (arena, copied))
    np.testing.assert_allclose(copy, real, rtol=0.05)
    np.testing.assert_allclose(*(one.rates(own, range(64)).mean() for one in (arena, copied)), atol=0.003)
    assert "imitation of its rival" in tuned(told, effort=0.1).guarantee.assumptions[0]


@pytest.mark.parametrize(
    ("graph", "changes"),
    [
        (nx.empty_graph(1), {}),
        (nx.path_graph(3), {"steps": 1}),
        (nx.path_graph(3), {"budget": 0.0}),
        (nx.path_graph(3), {"rival_initial": np.zeros(3)}),
        (nx.path_graph(3), {"own_initial": np.zeros(3), "rival_offer": Fixed(np.zeros(3))}),
        (nx.path_graph(3), {"steps": 3, "schedule": np.array([[1.0, 1, 1], [0, 0, 1]])}),
    ],
)
def test_odd_situations_get_the_whole_budget(graph, changes):
    told = scenario(graph, **changes)
    offer = first_offers(told.pooling, process_of(told, tuned(told, effort=0.1).offer))[BLACK]
    assert offer.sum() == pytest.approx(told.budget.total)


def test_it_is_refused_for_init(polya):
    assert "Use `horizon`" in polya(f"run {write_spec(policies=['tuned'])}", status=2).stderr
