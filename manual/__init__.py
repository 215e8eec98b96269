"""Tools that build the manual: its generated reference pages, and the mathematics of its site."""
