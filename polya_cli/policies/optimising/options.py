"""The options that the optimising policies share, and their defaults."""

from typing import Annotated, Literal

from pydantic import Field

from polya_cli.solvers.simplex import Stopping

Tolerance = Annotated[
    float | None,
    Field(gt=0, allow_inf_nan=False, strict=True, description="the gap at which the solver stops"),
]
MaxIterations = Annotated[int | None, Field(ge=1, strict=True, description="when the solver gives up")]
Solver = Annotated[Literal["spectral", "frank-wolfe"], Field(description="spectral, or the study's frank-wolfe")]

# Beyond this many nodes an evaluation takes seconds, and a gap far below the error bars is not worth minutes.
LARGE_NETWORK = 50_000


def plan_stopping(
    nodes: int, tolerance: float | None = None, max_iterations: int | None = None, solver: str = "spectral"
) -> Stopping:
    """For a problem that is solved once."""
    loose = solver == "frank-wolfe" or nodes > LARGE_NETWORK
    return Stopping(tolerance or (1e-3 if loose else 1e-8), max_iterations or 20_000)
