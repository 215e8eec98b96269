"""Tables with a cell for each pair of nodes."""
