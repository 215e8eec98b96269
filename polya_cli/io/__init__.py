"""Reading users' files and objects into a Network, or into amounts for its nodes.

`opening` is the way in. A file passes through these modules in turn:

- `source` and `text` unpack and decode it, and `catalogue` tells its format.
- A module of `formats` reads a format that describes itself. Anything else becomes a `tables.Table`, by `table_files`.
- `detect` decides what a table means. `edgelist`, `matrix` and `neighbours` each propose readings, which `evidence`
scores.
- Every reader gives an `edges.EdgeList`, from which `assembly` builds the Network.
- `files` runs these steps, and suggests options for a file that is ambiguous.
"""
