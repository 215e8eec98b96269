"""The former home of some of `output`'s functions."""

from polya_cli.cli.output import (
    prepare_terminal,
    print_csv,
    print_json,
    print_paragraph,
    print_table,
    progress_bar,
    tell,
)

__all__ = ["prepare_terminal", "print_csv", "print_json", "print_paragraph", "print_table", "progress_bar", "tell"]
