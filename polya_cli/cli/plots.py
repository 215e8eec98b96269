"""The former home of some of `output`'s functions."""

from polya_cli.cli.output import check_plot_file, save_plot, save_targets_plot

__all__ = ["check_plot_file", "save_plot", "save_targets_plot"]
