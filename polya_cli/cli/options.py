"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from polya_cli.errors import as_flags, caller

Net = Annotated[str, typer.Argument(metavar="NET", help="A network file, a data set's name, or - for standard input.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]
Schedule = Annotated[
    str | None, typer.Option(metavar="YAML", help="What offers are multiplied by, as in '{black: {1: 0, 20: 1}}'.")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file of your own policies.")
]

Problem = Annotated[str, typer.Option(metavar="init|curing", help="The problem.")]
Budget = Annotated[str, typer.Option(metavar="AMOUNT", help="Black's budget: a total, or 10N for ten a node.")]
RedBudget = Annotated[str, typer.Option(metavar="AMOUNT", help="Red's budget.")]
Delta = Annotated[
    str | None, typer.Option(metavar="YAML", help="For init: the balls that a draw adds.", show_default="5")
]
Initial = Annotated[
    str | None,
    typer.Option(metavar="YAML", help="For curing: each colour's balls in each urn.", show_default="10"),
]
Steps = Annotated[int, typer.Option(metavar="N", help="The steps to plan for.")]
Memory = Annotated[
    int | None, typer.Option(metavar="N", help="The steps that an urn remembers.", show_default="infinite")
]

_READING = {
    "format": (str, None, "NAME", "Such as edgelist, contacts, matrix, adjlist or nominations."),
    "columns": (str, None, "A,B[,W]", "The two ends and the weight: names, or positions from 1."),
    "header": (bool, "--header/--no-header", None, "Whether the first row is a header."),
    "sheet": (str, None, "NAME", "The sheet of a workbook, or the file in an archive."),
    "variable": (str, None, "NAME", "The matrix in a .mat or .npz file."),
    "encoding": (str, None, "NAME", "Such as cp1250."),
    "min_weight": (float, None, "W", "Keep only ties of at least this weight."),
    "weighted": (bool, "--weighted", None, "Let each tie count by its weight. Repeated ties add up."),
    "directed": (bool, "--directed/--no-directed", None, "Let infection follow each tie from its source only."),
    "reverse": (bool, "--reverse", None, "Or --directed reverse: from each tie's target, as for 'follows'."),
    "self_weight": (float, None, "W", "How much a node's own urn counts; 1 by default."),
    "missing_ties": (float, None, "SHARE", "Drop this share of the ties at random."),
    "node_table": (str, None, "FILE", "A file or sheet of nodes, whose columns become attributes."),
    "two_mode": (bool, "--two-mode/--no-two-mode", None, "The two ends are different kinds of node."),
    "missing": (str, None, "VALUES", "Values that mean none, such as NA,-99."),
    "relation": (str, None, "NAME", "Which of several relations or matrices."),
    "fill_down": (bool, "--fill-down/--no-fill-down", None, "Whether an empty first end means the one above."),
    "largest_component": (bool, "--largest-component", None, "Keep only the largest component."),
    "exact_centrality": (bool, "--exact-centrality", None, "Never estimate, however large the network."),
}


_SWITCHES = {
    ("--directed", "reverse"): ["--reverse"],
    ("--directed", "true"): ["--directed"],
    ("--directed", "false"): ["--no-directed"],
}


def as_switches(words: list[str]) -> list[str]:
    """`--directed` is a switch, and may yet be given a spec's value, as in `--directed reverse`."""
    spelt, rest = [], list(words)
    while rest and rest[0] != "--":
        word = rest.pop(0)
        if rest and (word, rest[0]) in _SWITCHES:
            word = f"{word}={rest.pop(0)}"
        flag, _, value = word.partition("=")
        spelt += _SWITCHES.get((flag, value), [word])
    return spelt + rest


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags that say how to read a network, and hands it those given as `reading`."""

    @functools.wraps(command)
    def collect(**arguments: Any) -> None:
        given = {name: value for name in _READING if (value := arguments.pop(name)) is not None}
        if given.pop("reverse", False):
            given["directed"] = "reverse"
        before = caller.set(as_flags)
        try:
            command(**arguments, reading=given)
        finally:
            caller.reset(before)

    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]
    for name, (kind, flag, metavar, text) in _READING.items():
        option = typer.Option(*filter(None, [flag]), metavar=metavar, help=text, rich_help_panel="Reading the network")
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    collect.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    collect.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return collect


def from_yaml(flag: str, text: str | None) -> Any:
    """A flag's value, read as a spec's would be."""
    from polya_cli.spec.overrides import read_value

    return None if text is None else read_value(text, f"--{flag}", flag)
