"""What one policy gave in one replicate, without the process and the sums that it came from."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polya_cli.basics.arrays import Floats
from polya_cli.model.batch import EXPOSURE, SUSCEPTIBILITY, UNIT, WASTED
from polya_cli.model.offers import Adaptive
from polya_cli.model.process import BLACK
from polya_cli.runner.exact import Predictions
from polya_cli.runner.setup.arms import Arm
from polya_cli.runner.trials.account import Account
from polya_cli.runner.trials.tally import TRIAL
from polya_cli.runner.workers.tasks import SHOWN_TRIALS

CURVES = (
    *("infection_rate", "infection_rate_se", "exposure", "susceptibility", "wasted", "exact_rate"),
    *("expected_rate", "expected_rate_se", "spent", "mean_field_rate", "sis_rate"),
)
# Less than this share of an allocation is what rounding left behind, and makes no node a target.
_SPECK = 1e-9


class Sample(NamedTuple):
    nodes: int
    # Each of CURVES, as NaN where there is none.
    curves: dict[str, Floats]
    # TRIAL rows.
    trials: NDArray[Any]
    # What the summary says of the plan.
    verdict: dict[str, Any]

    @property
    def expected(self) -> Floats:
        return self.trials["expected"] / UNIT


class ByNode(NamedTuple):
    amounts: Floats
    exposure: Floats
    # (2, nodes): the mean offer at an early and a late step. None for init.
    spending: Floats | None


def sample_of(arm: Arm, account: Account | None, predicted: Predictions) -> Sample:
    process, plan, offer = arm.process, arm.plan, arm.process.offers[BLACK]
    known = {
        "exact_rate": predicted.exact and predicted.exact.rates,
        "mean_field_rate": predicted.mean_field,
        "sis_rate": predicted.sis,
        "spent": None if isinstance(offer, Adaptive) else offer.budget * process.efforts[BLACK],
    }
    gap, converged, trials = plan.gap, arm.converged, np.zeros(0, TRIAL)
    if account:
        tally, trials = account.tally, account.tally.rows
        known |= {
            "infection_rate": tally.infection_rate,
            "infection_rate_se": tally.infection_rate_se,
            "exposure": tally.mean(EXPOSURE),
            "susceptibility": tally.mean(SUSCEPTIBILITY),
            "wasted": tally.mean(WASTED),
            "expected_rate": tally.expected_rate,
            "expected_rate_se": tally.expected_rate_se,
        }
        if isinstance(offer, Adaptive):
            known["spent"] = tally.spent * account.job.scale
        converged = False if tally.stopped_short else converged
        if gap is not None and isinstance(plan.offer, Adaptive):
            gap = tally.largest_gap
    verdict = {
        "targets": np.count_nonzero(arm.amounts > _SPECK * arm.amounts.sum()),
        "gap": gap,
        "converged": converged,
        "approximate": arm.approximate,
        "lower_bound": plan.lower_bound,
        "rounding_cost": plan.rounding_cost,
        "ball_worth": plan.ball_worth,
    }
    nothing = np.full(process.steps, np.nan)
    curves = {name: nothing if (curve := known.get(name)) is None else curve for name in CURVES}
    return Sample(len(arm.amounts), curves, trials, verdict)


def by_node(arm: Arm, account: Account | None, predicted: Predictions) -> ByNode:
    if account is None:
        exposure = predicted.exact.exposure if predicted.exact else np.full(len(arm.amounts), np.nan)
        return ByNode(arm.amounts, exposure, None)
    job, tally = account.job, account.tally
    spending = np.asarray(tally.offers) * (job.scale / (UNIT * min(tally.count, SHOWN_TRIALS))) if job.shown else None
    return ByNode(arm.amounts, tally.node_exposure, spending)
