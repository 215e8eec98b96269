"""Whole commands, as a user waits for them."""

import compileall
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polya_cli
from benchmarks.timing import CONFIGS, POLYA, Row, about, best_times, command, facebook_name, shipped, within
from polya_cli.network.network import edge_ends


def rows() -> Iterator[Row]:
    # As an install leaves it, and as the baselines' libraries are.
    compileall.compile_dir(Path(polya_cli.__file__).parent, quiet=1)
    ours, baseline = best_times(
        command(*POLYA, "--help"), command(sys.executable, "-c", "import typer.rich_utils"), rounds=10
    )
    yield within("`polya --help` against importing `typer.rich_utils`", ours, baseline, 1.5)

    with tempfile.TemporaryDirectory() as name:
        folder, edges = Path(name), edge_ends(shipped("ba_sparse"))
        rows = (f"{one},{other}\n" for one, other in zip(*edges, strict=True))
        (folder / "sparse.csv").write_text("source,target\n" + "".join(rows))
        ours, baseline = best_times(
            command(*POLYA, "targets", folder / "sparse.csv", "--algo", "layered"),
            command(sys.executable, "-c", "import scipy.sparse, typer, rich"),
            rounds=10,
        )
        yield within("`polya targets` on 100 nodes against importing `scipy.sparse, typer, rich`", ours, baseline, 2)

        run, cache = (*POLYA, "run", CONFIGS / "facebook_init.yaml", "--workers", 2, "--out"), str(folder / "compiled")
        first, *later = best_times(*(command(*run, folder / str(k), NUMBA_CACHE_DIR=cache) for k in range(4)), rounds=1)
        yield about(f"`polya run configs/facebook_init.yaml`, all outputs: {facebook_name()}", min(later), 5)
        yield about("The same, compiling first", first, 20)
