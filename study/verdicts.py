"""The verdicts and the gains, as Markdown."""

import inspect
from collections.abc import Callable

from study.claims import CLAIMS
from study.evidence import HEURISTICS, Evidence, Study, Verdict

OPTIMISING = ("gradient", "horizon", "tuned")


def verdicts_page(study: Study, others: list[Evidence]) -> str:
    stand_in = study.facebook.init.manifest["stand_in"] or study.facebook.curing.result.manifest["stand_in"]
    facebook = (
        "**Facebook here is a generated stand-in**, so its verdicts say little. `make data` gets the real one."
        if stand_in
        else "Facebook here is the real network."
    )
    lines = [
        "## Verdicts",
        "",
        f"{facebook} The sparse, the dense and the 8-node graph are ours: the study's own are not available.",
        "Init figures are exact. Curing figures are simulated, and a difference counts only beyond its 95% interval.",
        "A claim holds if it holds on every network that it is about.",
    ]
    for number, claim in enumerate(CLAIMS, start=1):
        statement, _, reading = (inspect.getdoc(claim) or "").partition("\n\n")
        findings = list(claim(study))
        overall = Verdict.of_all([finding.verdict for finding in findings])
        lines += ["", f"**{number}. {overall.value.capitalize()}.** {statement}"]
        lines += [f"*{' '.join(reading.split())}*", ""] if reading else [""]
        lines += [f"- {one.where}: {one.verdict.value} ({one.numbers})." for one in findings]
    lines += ["", "## Gains over the best published heuristic", ""]
    lines += ["The infection rate at the last step, and its change from the heuristic's with a 95% interval.", ""]
    lines += ["| Network | Problem | Best heuristic | `gradient` | `horizon` | `tuned` |", "|---|---|---|---|---|---|"]
    for one in study.networks + others:
        trials = one.curing.result.manifest["cases"][0]["trials"]
        cured = {name: one.curing.rate(name) for name in (*HEURISTICS, *OPTIMISING)}
        lines.append(_gains(one.name, "init, exact", one.exact.iloc[-1].to_dict()))
        lines.append(_gains(one.name, f"curing, {trials} trials", cured, one.curing.margin))
    return "\n".join(lines) + "\n"


def _gains(
    network: str, problem: str, rates: dict[str, float], margin: Callable[[str, str], float] | None = None
) -> str:
    best = min(HEURISTICS, key=rates.__getitem__)

    def cell(policy: str) -> str:
        if policy not in rates:
            return ""
        interval = f" ± {margin(policy, best) / rates[best]:.1%}" if margin else ""
        return f"{rates[policy]:.4f} ({rates[policy] / rates[best] - 1:+.1%}{interval})"

    return f"| {network} | {problem} | `{best}` {rates[best]:.4f} | {' | '.join(map(cell, OPTIMISING))} |"
