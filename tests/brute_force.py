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


def expected_curves(matrix, red, black, offers, steps, memory=None):
    """The four curves' expectations, (4, steps). `offers` maps the exposure to red's and black's offers."""
    curves = np.zeros((4, steps))

    def urns(history):
        kept = history[-memory:] if memory else history
        return red + sum(added for added, _ in kept), black + sum(added for _, added in kept)

    def exposure(history):
        reds, blacks = urns(history)
        return matrix @ reds / (matrix @ (reds + blacks))

    def visit(history, chance):
        if len(history) == steps:
            return
        share = exposure(history)
        red_offer, black_offer = offers(share)
        for drew_red, odds in zip(*outcomes(share), strict=True):
            longer = [*history, (drew_red * red_offer, (1 - drew_red) * black_offer)]
            reds, blacks = urns(longer)
            filled = reds + blacks > 0
            own_share = reds[filled] / (reds + blacks)[filled]
            values = (
                drew_red.mean(),
                exposure(longer).mean(),
                own_share.mean(),
                drew_red @ black_offer / black_offer.sum(),
            )
            curves[:, len(history)] += chance * odds * np.array(values)
            visit(longer, chance * odds)

    visit([], 1.0)
    return curves


def finite_differences(function, point, step=1e-5):
    nudges = step * np.eye(len(point))
    return np.array([(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in nudges])
