"""Readers of network files. Each turns a file's content into `Ties`."""
