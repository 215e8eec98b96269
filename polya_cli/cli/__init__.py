"""The `polya` command line."""
