"""The study's verdicts, from a short run on the stand-in."""

from dataclasses import replace

from polya_cli import run
from study import claims
from study.evidence import Curing, Verdict
from study.experiments import run_study
from study.verdicts import verdicts_page


def verdicts(claim, study):
    return [finding.verdict for finding in claim(study)]


def test_verdicts_follow_the_stored_numbers(workplace, monkeypatch):
    def quickly(spec, overrides, **options):
        least_effort = {"policies.*.effort": 0.1} if "curing" in spec.name else {}
        return run(spec, overrides=overrides | least_effort, plots=False, **options)

    monkeypatch.setattr("polya_cli.run", quickly)
    study = run_study(workplace, {"trials": 8, "steps": 10})
    page = verdicts_page(study, [])
    assert "generated stand-in" in page
    assert all(f"\n**{number}. " in page for number in range(1, 12))
    sparse = study.sparse.curing
    gain = f"{sparse.rate('tuned'):.4f} ({sparse.rate('tuned') / sparse.rate(sparse.best_heuristic) - 1:+.1%} ±"
    assert gain in next(line for line in page.splitlines() if line.startswith("| sparse | curing")).split("|")[-2]
    assert (workplace / "paper" / "targets_facebook.png").exists()
    assert verdicts(claims.gradient_is_lowest_at_first, study) == [Verdict.HOLDS] * 3
    assert verdicts(claims.inner_beats_uniform, study) == [Verdict.HOLDS, Verdict.FAILS, Verdict.HOLDS]
    assert verdicts(claims.pruned_coincides, study)[:2] == [Verdict.HOLDS, Verdict.FAILS]

    def with_gradient_at(rate, error):
        summary = study.eight_nodes.result.summary.assign(final_rate=0.2, final_rate_se=error)
        summary.loc[summary["policy"] == "gradient", "final_rate"] = rate
        changed = replace(study, eight_nodes=Curing(replace(study.eight_nodes.result, summary=summary)))
        return verdicts(claims.gradient_gains_little, changed)[0]

    assert with_gradient_at(0.19, 0.001) is Verdict.HOLDS
    assert with_gradient_at(0.19, 0.01) is Verdict.UNCLEAR
    assert with_gradient_at(0.10, 0.001) is with_gradient_at(0.25, 0.001) is Verdict.FAILS
