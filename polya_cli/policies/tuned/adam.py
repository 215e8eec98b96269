"""Adam (Kingma and Ba, 2015): each number moves by its recent mean slope, over the slope's recent size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.tuning.family import Family
from polya_cli.model.tuning.rule_adjoint import Slopes

# Short memories, as the slopes shrink by orders of magnitude while a rule improves.
_MEAN_MEMORY, _SIZE_MEMORY = 0.8, 0.95
# A gradient is cut down to this many times the usual size, or one freak trial would stall the fit for long.
_FREAK = 4.0


class Adam(NamedTuple):
    point: Floats
    mean: Floats
    square: Floats
    # How much of each of the two memories is filled.
    filled: Floats

    @classmethod
    def at(cls, point: Floats) -> Adam:
        return cls(point, np.zeros_like(point), np.zeros_like(point), np.zeros(2))

    def moved(self, family: Family, slopes: Slopes, stride: float) -> Adam:
        centres = family.centres(slopes.moments)
        gradient = family.centred(family.gradient(self.point, slopes), centres)
        gradient = np.clip(np.nan_to_num(gradient), -1e100, 1e100)
        size, usual = (gradient * gradient).sum(), self.square.sum() / (self.filled[1] or 1.0)
        if size > _FREAK**2 * usual > 0:
            gradient *= _FREAK * np.sqrt(usual / size)
        mean = self.mean + (1 - _MEAN_MEMORY) * (gradient - self.mean)
        square = self.square + (1 - _SIZE_MEMORY) * (gradient * gradient - self.square)
        filled = 1 - (1 - self.filled) * (_MEAN_MEMORY, _SIZE_MEMORY)
        # A slope far below the largest is rounding, and must not be scaled up to a full stride.
        sizes = np.sqrt(square / filled[1])
        move = stride / filled[0] * family.paces * mean / (sizes + 1e-9 * sizes.max() + 1e-100)
        return Adam(self.point - family.uncentred(move, centres), mean, square, filled)
