"""The options that settle how a network file is read."""

from dataclasses import dataclass

FORMATS = (
    "edgelist", "contacts", "matrix", "adjlist", "mtx", "gml", "graphml", "gexf", "gdf", "pajek", "json",
    "mat", "npy", "npz", "parquet", "xlsx",
)  # fmt: skip


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to the file's content."""

    format: str | None = None
    # The two ends and, optionally, the weight: header names, or positions counted from 1.
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    sheet: str | None = None
    variable: str | None = None
    encoding: str | None = None
    min_weight: float | None = None
