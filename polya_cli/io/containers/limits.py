"""Bounds on what a small file may make us allocate. They lie far above real use."""

MAX_UNPACKED_BYTES = 2**30
MAX_DECLARED_NODES = 20_000_000
# For workbooks and Parquet files, which can describe a vast table in a few bytes.
MAX_CELLS = 500_000_000
