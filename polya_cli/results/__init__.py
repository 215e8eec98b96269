"""The result folder: tables, figures and the page."""
