"""Runs a spec's cases, one after another."""

from polya_cli.basics.errors import PolyaError
from polya_cli.runner.pooling import CaseRun, Outcome
from polya_cli.runner.workers.threads import WorkersError
from polya_cli.runner.workshop import Progress, Workshop
from polya_cli.spec.experiment import Spec


def run_cases(spec: Spec, shop: Workshop, progress: Progress) -> list[Outcome]:
    """In a sweep, a case that fails is named and the others go on."""
    outcomes: list[Outcome] = []
    for place, case in enumerate(spec.cases):

        def within_case(doing: str, share: float, place: int = place) -> None:
            prefix = f"Case {place + 1} of {len(spec.cases)}: " if spec.swept else ""
            progress(prefix + doing, (place + share) / len(spec.cases))

        try:
            outcomes.append(CaseRun(case, len(spec.cases), shop, within_case).outcome())
        except PolyaError as error:
            if not spec.swept or isinstance(error, WorkersError):
                raise
            outcomes.append(Outcome(case, failure=str(error)))
            # One fault that every case shares is the spec's, and not the cases'.
            if len(outcomes) == len(spec.cases) and len({one.failure for one in outcomes}) == 1:
                raise
    if not any(outcome.tables for outcome in outcomes):
        raise PolyaError("\n  ".join(["Every case failed:", *(f"{one.case.title}: {one.failure}" for one in outcomes)]))
    return outcomes
