"""A result on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

from polya_cli.cli.terminal import complain, print_paragraph, print_table, tell
from polya_cli.utils.text import counted, duration

if TYPE_CHECKING:
    from polya_cli import Result


def print_result(result: "Result", folder: Path) -> None:
    from polya_cli.results.remarks import remarks
    from polya_cli.results.summary import finding, ranked_table, rankings, setting

    manifest, cases = result.manifest, rankings(result)
    for case in cases:
        print()
        print_paragraph(f"{case.title or manifest['name']}: {setting(case)}")
        print_table(ranked_table(case), left=("note",))
        for remark in remarks(case, brief=True):
            print_paragraph(remark)
    print()
    print_paragraph(finding(cases))
    stored = manifest["trials"]["reused"]
    reused = f", reusing {counted(stored, 'stored trial')}" if stored else ""
    page = f" Open {folder / 'report.html'}" if "report.html" in manifest["files"] else ""
    tell(f"Wrote {folder} in {duration(manifest['timings']['total'])}{reused}.{page}")


def complain_of(failures: list[str]) -> None:
    complain("\n  ".join([f"{counted(len(failures), 'part')} of the run failed, and the rest is written:", *failures]))
