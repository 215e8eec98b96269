"""Compiled arithmetic rounds alike on every processor."""

import os
import subprocess
import sys

from tests.cases import ROOT

# The square is 1 + 2⁻²⁹ + 2⁻⁶⁰, whose last term survives only if the product is not rounded before the sum.
FUSED = """
from polya_cli.compiled.simd import LANES, lane_sum, multiply_add, splat
import numba
left_over = numba.njit(lambda x, y: lane_sum(multiply_add(splat(x), x, y)) / LANES)
print(left_over(1 + 2.0**-30, -1 - 2.0**-29) == 2.0**-60)
"""


def test_a_processor_without_fused_multiply_add_still_rounds_once():
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    shown = subprocess.run([sys.executable, "-c", FUSED], env=generic, cwd=ROOT, capture_output=True, text=True)
    assert shown.stdout.strip() == "True", shown.stderr
