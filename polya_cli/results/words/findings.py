"""Who comes first, and how sure that is: as a verdict, and in a sentence."""

from collections import Counter
from typing import NamedTuple

from polya_cli.basics.wording import counted, listed
from polya_cli.results.ranking import ROUNDING, Ranking
from polya_cli.results.words.table import rate_text


class Lead(NamedTuple):
    """Of a policy that is lower than all the others, over the next."""

    policy: str
    next: str
    gain: float
    # Half the paired 95% interval; 0 if there is none.
    margin: float

    @property
    def is_separated(self) -> bool:
        return 0 < self.margin < self.gain


def lead_of(case: Ranking) -> Lead | None:
    """None if the lowest rate is shared, or if there is only one."""
    best, *others = case.summary.dropna(subset="rate").itertuples()
    if not (others and others[0].above):
        return None
    return Lead(best.policy, others[0].policy, others[0].above, others[0].above_margin)


def case_finding(case: Ranking) -> str:
    rated = case.summary.dropna(subset="rate")
    rate = f"{rate_text(rated['rate'].iloc[0])} at step {case.facts['steps']}"
    if len(rated) == 1:
        alone = "; no other policy has a rate to compare" if len(case.summary) > 1 else ""
        return f"Under {case.best} the infection rate is {rate}{alone}."
    if (lead := lead_of(case)) is None:
        return _shared(case, rate)
    claim = f"{lead.policy} has the lowest infection rate, {rate}, which is {lead.gain:.2g} below {lead.next}"
    if not lead.margin:
        return f"{claim}; {_why_no_interval(case)}."
    gain, margin = _told_apart(lead.gain, lead.margin)
    claim = f"{lead.policy} has the lowest infection rate, {rate}, which is {gain} below {lead.next}"
    if not lead.is_separated:
        return f"{claim}; the paired 95% interval (± {margin}) does not separate the two."
    close = [row.policy for row in rated.iloc[2:].itertuples() if row.above <= row.above_margin]
    but = f", but not {lead.policy} from {listed(close, 'or')}" if close else ""
    return f"{claim}; the paired 95% interval (± {margin}) separates the two{but}."


def _shared(case: Ranking, rate: str) -> str:
    """Equal estimates are a tie only if nothing shows a difference."""
    level = case.summary[case.summary["above"] == 0]
    who, exact = listed(list(level["policy"])), level["exact_final_rate"].dropna()
    if case.is_exact:
        return f"{who} tie for the lowest infection rate, {rate}; the rates are exact."
    if case.quantile and not level["above_margin"].any() and not exact.max() - exact.min() > ROUNDING * exact.max():
        return f"{who} tie for the lowest infection rate, {rate}, in every {_unit(case)}."
    return f"{who} have the same estimate, {rate}, and none is lower; more {_unit(case)}s may tell them apart."


def _why_no_interval(case: Ranking) -> str:
    if case.is_exact:
        return "both are exact"
    if not case.quantile:
        return "one trial gives no interval"
    return f"the difference was the same in every {_unit(case)}, which gives no interval"


def _unit(case: Ranking) -> str:
    return "replicate" if case.replicates > 1 else "trial"


def _told_apart(gain: float, margin: float) -> tuple[str, str]:
    """With as many digits as it takes to see which is larger."""
    digits = next((digits for digits in range(2, 17) if f"{gain:.{digits}g}" != f"{margin:.{digits}g}"), 2)
    return f"{gain:.{digits}g}", f"{margin:.{digits}g}"


def finding(cases: list[Ranking]) -> str:
    if not cases[0].result.manifest["sweep"]:
        return case_finding(cases[0])
    contests = [case for case in cases if case.summary["rate"].count() > 1]
    if not contests:
        names, rates = {case.best for case in cases}, [case.summary["rate"].iloc[0] for case in cases]
        subject = f"Under {names.pop()} the" if len(names) == 1 else "No case compares two policies. The"
        span = _span(rate_text(min(rates)), rate_text(max(rates)))
        return f"{subject} final infection rate is {span} over {counted(len(cases), 'case')}."
    leads = [(case, lead) for case in contests if (lead := lead_of(case))]
    among = counted(len(contests), "case") + (" with a comparison" if len(contests) < len(cases) else "")
    if not leads:
        return f"No policy is lower than all the others in any of {among}."
    wins = Counter(lead.policy for _, lead in leads)
    winners = [policy for policy, count in wins.items() if count == max(wins.values())]
    claim = f"the lowest final infection rate in {wins[winners[0]]} of {among}"
    shared = f" In {counted(len(contests) - len(leads), 'case')} the lowest is shared." * (len(leads) < len(contests))
    if len(winners) > 1:
        return f"{listed(winners)} each have {claim}.{shared}"
    won = [(case, lead) for case, lead in leads if lead.policy == winners[0]]
    gains = [lead.gain for _, lead in won]
    return f"{winners[0]} has {claim}, by {_span(f'{min(gains):.2g}', f'{max(gains):.2g}')}; {_sureness(won)}.{shared}"


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def _sureness(won: list[tuple[Ranking, Lead]]) -> str:
    exact, measured = sum(case.is_exact for case, _ in won), [lead for _, lead in won if lead.margin]
    if exact == len(won):
        return "the rates are exact"
    clear, bare = sum(lead.is_separated for lead in measured), len(won) - exact - len(measured)
    parts = {
        f"the rates are exact in {exact} of them": exact,
        f"the paired 95% interval separates it from the next in {clear} of them": measured,
        f"there is no interval in {bare} of them": bare,
    }
    return listed([part for part, holds in parts.items() if holds])
