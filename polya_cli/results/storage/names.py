"""What a result's files are called."""

from polya_cli.spec.experiment import RECORDINGS
from polya_cli.spec.network_source import KEPT_NETWORK

MANIFEST, SPEC, VIEWS, TRIALS, PAGE = "manifest.json", "spec.yaml", "views.parquet", "trials.parquet", "report.html"
SPENDING = "spending.parquet"
TABLES = ("curves", "summary", "allocations", "nodes")

# Any run may write these.
USUAL_DATA = {SPEC, VIEWS, TRIALS, SPENDING, KEPT_NETWORK} | {
    f"{name}.{kind}" for name in TABLES for kind in ("csv", "parquet")
}
DATA = USUAL_DATA | {f"{name}.parquet" for name in RECORDINGS}

CHARTS = ("infection_rate", "sweep", "outcomes", "susceptibility", "wasted")
MAPS = ("exposure", "allocation", "spending")
PICTURES = {PAGE} | {f"{name}.png" for name in CHARTS + MAPS} | {f"{name}.svg" for name in CHARTS}
