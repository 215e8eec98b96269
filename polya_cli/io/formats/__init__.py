"""One module for each format that describes itself."""
