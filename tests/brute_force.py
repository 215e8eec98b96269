"""The definitions, computed by listing every outcome. They share no code with the package."""

import itertools

import numpy as np


def outcomes(share):
    """Every pattern of draws (1 is red), and its probability."""
    draws = np.array(list(itertools.product((0.0, 1.0), repeat=len(share))))
    return draws, np.prod(np.where(draws == 1, share, 1 - share), axis=1)


def expected_exposure(matrix, red, black, red_offer, black_offer):
    draws, chances = outcomes(matrix @ red / (matrix @ (red + black)))
    reds, blacks = (red + draws * red_offer) @ matrix.T, (black + (1 - draws) * black_offer) @ matrix.T
    return chances @ (reds / (reds + blacks)).mean(axis=1)


def expected_curves(
    matrix, red, black, offers, steps, memory=None, injections=None, importance=None, history=None, forget_initial=False
):
    """The four curves' expectations, (4, steps).

    `matrix` may be a stack with one matrix for each step, which repeats. `offers` and `injections` map the exposure to
    red's and black's amounts. `history` is (earlier steps, 2, nodes).
    """
    curves, matrices = np.zeros((4, steps)), np.reshape(matrix, (-1, len(red), len(red)))
    importance = np.ones(len(red)) if importance is None else importance
    history = [] if history is None else history
    lifetime = memory or np.inf

    # Each addition is a pair: the last draw that it takes part in, and its balls of each colour.
    def urns(additions, draw):
        return sum((np.array(balls) for last, balls in additions if draw <= last), np.zeros((2, len(red))))

    def exposure(additions, draw):
        reds, blacks = urns(additions, draw) @ matrices[(draw - 1) % len(matrices)].T
        return reds / (reds + blacks)

    def visit(additions, step, chance):
        if step > steps:
            return
        if injections:
            additions = [*additions, (step + lifetime - 1, injections(exposure(additions, step)))]
        share = exposure(additions, step)
        red_offer, black_offer = offers(share)
        for drew_red, odds in zip(*outcomes(share), strict=True):
            longer = [*additions, (step + lifetime, (drew_red * red_offer, (1 - drew_red) * black_offer))]
            reds, blacks = urns(longer, step + 1)
            filled = reds + blacks > 0
            values = (
                np.average(drew_red, weights=importance),
                np.average(exposure(longer, step + 1), weights=importance),
                np.average(reds[filled] / (reds + blacks)[filled], weights=importance[filled]),
                0.0 if injections else drew_red @ black_offer / black_offer.sum(),
            )
            curves[:, step - 1] += chance * odds * np.array(values)
            visit(longer, step + 1, chance * odds)

    earlier = [(lifetime - age, balls) for age, balls in enumerate(history[::-1])]
    visit([(lifetime - len(history) if forget_initial else np.inf, (red, black)), *earlier], 1, 1.0)
    return curves


def finite_differences(function, point, step=1e-5):
    nudges = step * np.eye(len(point))
    return np.array([(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in nudges])
