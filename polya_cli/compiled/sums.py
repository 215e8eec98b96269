"""Sums whose order is fixed, so that they round alike on any machine and for any number of threads."""

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.calls import kernel

# The length of the working space of `pairwise_sum`.
STACK = 128


@kernel
def dot(left: Floats, right: Floats) -> float:
    """Not numpy's: BLAS would round differently for different numbers of threads."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def pairwise_sum(values: Floats, stack: Floats) -> float:
    """`values.sum()` for a kernel, rounded as numpy rounds it: by halves, down to runs of at most 128."""
    start, size, top = 0, len(values), 0
    while True:
        # For each halving under way, the stack holds the size of its second half, and then the sum of its first.
        while size > 128:
            half = size // 16 * 8
            stack[top], top, size = size - half, top + 2, half
        total = _run_sum(values[start : start + size])
        start += size
        while top and not stack[top - 2]:
            total, top = stack[top - 1] + total, top - 2
        if not top:
            return total
        size = int(stack[top - 2])
        stack[top - 2], stack[top - 1] = 0.0, total


@kernel
def _run_sum(values: Floats) -> float:
    whole = len(values) // 8 * 8
    a = b = c = d = e = f = g = h = 0.0
    for at in range(0, whole, 8):
        a, b, c, d = a + values[at], b + values[at + 1], c + values[at + 2], d + values[at + 3]
        e, f, g, h = e + values[at + 4], f + values[at + 5], g + values[at + 6], h + values[at + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for at in range(whole, len(values)):
        total += values[at]
    return total
