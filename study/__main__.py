"""python -m study [NETWORK...]: the whole study, and the gains on any further networks."""

import sys
from pathlib import Path

from polya_cli import PolyaError
from polya_cli.cli.output import prepare_terminal
from polya_cli.utils.files import write_atomically
from study.experiments import run_other, run_study
from study.verdicts import verdicts_page

RESULTS = Path("results")

prepare_terminal()
try:
    page = verdicts_page(run_study(RESULTS, {}), [run_other(Path(file), RESULTS) for file in sys.argv[1:]])
except PolyaError as error:
    sys.exit(f"Error: {error}")
except KeyboardInterrupt:
    sys.exit(130)
write_atomically(RESULTS / "paper" / "verdicts.md", page.encode())
print(page)
print(f"The verdicts and the target sets are in {RESULTS / 'paper'}, beside each experiment's folder.", file=sys.stderr)
