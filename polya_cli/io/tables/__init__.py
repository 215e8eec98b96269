"""From text, workbooks, Parquet and arrays to one Table."""
