"""Validation on held-out steps: the urn model against four baselines, and its skill by lead time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from polya_cli.fitting.estimation import UrnEstimate, critical_value, maximise
from polya_cli.fitting.forecasting import Forecaster
from polya_cli.fitting.likelihood import Likelihood, log_losses, pooled
from polya_cli.utils.arrays import Floats, Ints

BASELINES = ("constant", "no_network", "sis", "logistic")
LONGEST_LEAD = 52
# These are shares of a loss. Few steps cannot make a useful gain significant, and many make a negligible one so.
_USEFUL_GAIN, _NEGLIGIBLE_GAIN = 0.01, 0.001
_OPTIONS = {"ftol": 1e-12, "gtol": 1e-8, "maxiter": 300}


@dataclass(frozen=True, eq=False)
class Validation:
    """How models that were fitted to the first steps predict the rest.

    Attributes
    ----------
    estimate : UrnEstimate
        The fit to the first steps.
    counts : ndarray of shape (held-out steps,)
        The number of observed values in each held-out step.
    predictions : ndarray of shape (held-out steps, nodes)
        The urn model's probabilities of red, one step ahead.
    losses : dict of ndarray of shape (held-out steps,)
        Each step's negative log-likelihood, for "polya" and each baseline.
    lead_losses : ndarray of shape (leads, held-out steps)
        The same for the urn model's forecasts from 1, 2, ... steps before.
    """

    estimate: UrnEstimate
    counts: Ints
    predictions: Floats
    losses: dict[str, Floats]
    lead_losses: Floats

    @property
    def log_loss(self) -> dict[str, float]:
        """The mean loss of an observed value, for each model."""
        return {name: float(losses.sum() / self.counts.sum()) for name, losses in self.losses.items()}

    @property
    def log_loss_by_lead(self) -> Floats:
        return self.lead_losses.sum(axis=1) / self.counts.sum()

    @property
    def skilful_steps(self) -> int:
        """The longest lead up to which every forecast beats the constant."""
        beats = [self.beats(losses, self.losses["constant"]) for losses in self.lead_losses]
        return beats.index(False) if False in beats else len(beats)

    def beats(self, losses: Floats, others: Floats) -> bool:
        """Whether `losses` are lower than `others` by at least 1%, or by at least 0.1% and significantly."""
        share = _NEGLIGIBLE_GAIN if self.clearly_beats(losses, others) else _USEFUL_GAIN
        return bool(losses.sum() < (1 - share) * others.sum())

    def clearly_beats(self, losses: Floats, others: Floats) -> bool:
        """Whether `losses` are lower than `others` by a paired t test over the steps, at the 5% level."""
        gains = (others - losses)[self.counts > 0]
        # Two models that agree up to the optimiser's tolerance can differ in the same direction at every step.
        if len(gains) < 2 or gains.sum() < 1:
            return False
        return bool(gains.mean() > critical_value(len(gains)) * gains.std(ddof=1) / math.sqrt(len(gains)))


def validate(likelihood: Likelihood, estimate: UrnEstimate, progress: Callable[[float], None]) -> Validation:
    """Score the steps that `estimate` was not fitted to, each predicted from all the observations before it.

    Parameters
    ----------
    likelihood : Likelihood
        All the steps.
    estimate : UrnEstimate
        The fit to the first steps, with the memory chosen on those.
    progress : callable
        Takes the share of the work that is done.
    """
    split = len(estimate.losses)
    model = Forecaster.of(likelihood, estimate.parameters, estimate.memory)
    held_out = likelihood.values[split:]
    losses = {"polya": log_losses(held_out, model.predictions[split:])}
    for place, (name, baseline) in enumerate(zip(BASELINES, (_constant, _no_network, _sis, _logistic), strict=True)):
        losses[name] = log_losses(held_out, baseline(model, split))
        progress((place + 1) / (len(BASELINES) + 1))
    predictions = model.predictions[split:].copy()
    return Validation(estimate, likelihood.counts[split:], predictions, losses, _lead_losses(model, split))


def _lead_losses(model: Forecaster, split: int) -> Floats:
    """Score the same held-out steps at every lead, so that the leads can be compared."""
    values, steps = model.likelihood.values, model.likelihood.steps
    leads = min(LONGEST_LEAD, max(split // 2, 1))
    losses = np.zeros((leads, steps - split))
    for origins in model.batches(np.arange(split - leads + 1, steps)):
        for ahead, chances in enumerate(model.ahead(origins, leads)):
            scored = (split <= origins + ahead) & (origins + ahead < steps)
            targets = origins[scored] + ahead
            losses[ahead, targets - split] = log_losses(values[targets], chances[scored])
    return losses


# Each baseline is fitted to the steps before `split`, and returns its probabilities of red for the others.
# Where `sis` and `logistic` look back at a missing value they see the urn model's expectation of it.


def _constant(model: Forecaster, split: int) -> Floats:
    return np.array(model.likelihood.first(split).rate)


def _no_network(model: Forecaster, split: int) -> Floats:
    alone = model.likelihood.without_edges()
    estimate = maximise(alone.first(split), model.memory, ("initial_red", "initial_black", "delta_red"))
    return alone.predict(estimate.parameters, model.memory)[split:]


def _sis(model: Forecaster, split: int) -> Floats:
    likelihood = model.likelihood
    previous = np.zeros(likelihood.values.shape)
    previous[1:] = np.diff(model.totals[:-1], axis=0).clip(0, 1)
    pressure = pooled(likelihood.influence, previous) / (likelihood.strength.mean() or 1.0)
    values, (was_red, contacts) = _training_rows(likelihood, split, previous, pressure)

    def chances(hazards: Floats, was_red: Floats, contacts: Floats) -> tuple[Floats, Floats]:
        """The parameters are hazards: 1 - recovery is exp(-hazards[0]), and likewise for the background and β."""
        escape = (1 - was_red) * np.exp(-hazards[1] - hazards[2] * contacts)
        return was_red * math.exp(-hazards[0]) + (1 - was_red) - escape, escape

    def objective(logarithms: Floats) -> tuple[float, Floats]:
        hazards = np.exp(logarithms)
        chance, escape = chances(hazards, was_red, contacts)
        chance = chance.clip(1e-12, 1 - 1e-12)
        slope = (chance - values) / (chance * (1 - chance))
        gradient = [-math.exp(-hazards[0]) * (slope @ was_red), slope @ escape, (slope * escape) @ contacts]
        return float(log_losses(values, chance)) / len(values), hazards * gradient / len(values)

    start = np.log([0.5, max(values.mean(), 1e-6) / 2, 0.5])
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=[(-20, 8)] * 3, options=_OPTIONS)
    return chances(np.exp(found.x), previous[split:], pressure[split:])[0]


def _logistic(model: Forecaster, split: int) -> Floats:
    likelihood = model.likelihood
    own = model.remembered(np.arange(likelihood.steps))
    own /= max(own[:split].max(), 1.0)
    around = pooled(likelihood.influence, own) / np.where(likelihood.strength > 0, likelihood.strength, 1.0)
    values, (own_counts, mean_counts) = _training_rows(likelihood, split, own, around)

    def objective(weights: Floats) -> tuple[float, Floats]:
        chance = expit(weights[0] + weights[1] * own_counts + weights[2] * mean_counts)
        errors = chance - values
        gradient = np.array([errors.sum(), errors @ own_counts, errors @ mean_counts])
        return float(log_losses(values, chance)) / len(values), gradient / len(values)

    weights = minimize(objective, np.zeros(3), jac=True, method="L-BFGS-B", options=_OPTIONS).x
    return expit(weights[0] + weights[1] * own[split:] + weights[2] * around[split:])


def _training_rows(likelihood: Likelihood, split: int, *features: Floats) -> tuple[Floats, list[Floats]]:
    """Return the observed values before `split`, and each feature at those values, as flat arrays."""
    observed = ~np.isnan(likelihood.values[:split])
    return likelihood.values[:split][observed], [feature[:split][observed] for feature in features]
