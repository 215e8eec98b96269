"""From tallies and recursions to the rows of the tables."""
