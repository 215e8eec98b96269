"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from polya_cli.errors import as_flags, caller

# The key under which a command's context keeps its arguments as they were typed.
ARGUMENTS = "polya.arguments"

Net = Annotated[str, typer.Argument(metavar="NET", help="A network file, a data set's name, or - for standard input.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]
Schedule = Annotated[
    str | None,
    typer.Option(
        metavar="YAML", help="Scale the spending from given steps on. '{black: {1: 0, 20: 1}}' starts black at step 20."
    ),
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file of your own policies.")
]

Problem = Annotated[
    str, typer.Option(metavar="init|curing", help="init spends the budget once, and curing at every step.")
]
Budget = Annotated[
    str,
    typer.Option(metavar="AMOUNT", help="Your budget of black (protective) balls: a total, or 10N for ten per node."),
]
RedBudget = Annotated[
    str, typer.Option(metavar="AMOUNT", help="The infection's budget of red balls: how strong it is.")
]
Delta = Annotated[
    str | None,
    typer.Option(metavar="YAML", help="For init: how many balls of the drawn colour an urn gains.", show_default="5"),
]
Initial = Annotated[
    str | None,
    typer.Option(
        metavar="YAML", help="For curing: the balls of each colour in each urn at the start.", show_default="10"
    ),
]
Memory = Annotated[
    int | None,
    typer.Option(metavar="N", help="For how many steps an added ball stays in its urn.", show_default="infinite"),
]
Steps = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many time steps to plan for.", show_default="100, or the number of windows"),
]
Importance = Annotated[
    str | None,
    typer.Option(metavar="YAML", help="How much each node counts in the rate: a file, or '{column: population}'."),
]
Cost = Annotated[
    str | None,
    typer.Option(metavar="YAML", help="The price of a black ball at each node. Black's budget is then money."),
]

# The options for reading a network: each one's type, flag (if not its name), placeholder and help.
_READING = {
    "format": (str, None, "NAME", "The file's layout, such as edgelist, contacts, matrix, adjlist or nominations."),
    "columns": (
        str,
        None,
        "A,B[,W]",
        "The columns of an edge's two nodes and of its weight: names, or positions from 1.",
    ),
    "header": (bool, "--header/--no-header", None, "Whether the first row is a header."),
    "sheet": (str, None, "NAME", "The sheet of a workbook, or the file in an archive."),
    "variable": (str, None, "NAME", "The matrix in a .mat or .npz file."),
    "encoding": (str, None, "NAME", "The text encoding, such as cp1250."),
    "min_weight": (float, None, "W", "Keep only edges of at least this weight."),
    "weighted": (bool, "--weighted", None, "Let each edge count by its weight, or by how often it is listed."),
    "directed": (
        bool,
        "--directed/--no-directed",
        None,
        "Let infection pass only from an edge's first node to its second.",
    ),
    "reverse": (bool, "--reverse", None, "Let it pass only from the second to the first, as for 'A follows B'."),
    "self_weight": (float, None, "W", "How much a node's own urn counts beside a neighbour's; 1 by default."),
    "missing_ties": (float, None, "SHARE", "Drop this share of the edges at random."),
    "node_table": (str, None, "FILE", "A file or sheet with a row of facts, such as age, for each node."),
    "two_mode": (
        bool,
        "--two-mode/--no-two-mode",
        None,
        "Whether edges join two kinds of node, such as people and events.",
    ),
    "missing": (str, None, "VALUES", "Cell values that mean 'missing', such as NA,-99. With '', NA is a name."),
    "relation": (str, None, "NAME", "Which network to read, if the file holds several."),
    "fill_down": (
        bool,
        "--fill-down/--no-fill-down",
        None,
        "Whether a blank in the first column repeats the name above it.",
    ),
    "within": (str, None, "COLUMN", "A column, such as school, in each of whose values the ids start again."),
    "largest_component": (bool, "--largest-component", None, "Keep only the largest connected part."),
    "exact_centrality": (
        bool,
        "--exact-centrality",
        None,
        "Compute centralities exactly, even on a very large network.",
    ),
}
_TIMING = {
    "window": (str, None, "TIME", "The time that one step covers, as in 20min, 1h or 1d, or in the file's units."),
    "time": (str, None, "A[,B]", "The column of times, or the columns of the start and the end."),
    "since": (str, None, "TIME", "Keep only the contacts from this time on."),
    "until": (str, None, "TIME", "Keep only the contacts before this time."),
    "skip_empty": (bool, "--skip-empty", None, "Leave out the windows with no contact, such as nights."),
}


_SWITCHES = {
    ("--directed", "reverse"): ["--reverse"],
    ("--directed", "true"): ["--directed"],
    ("--directed", "false"): ["--no-directed"],
}


def as_switches(words: list[str]) -> list[str]:
    """Rewrite `--directed reverse` and the like, which follow a spec's spelling, as the switches that they mean."""
    spelt, rest = [], list(words)
    while rest and rest[0] != "--":
        word = rest.pop(0)
        if rest and (word, rest[0]) in _SWITCHES:
            word = f"{word}={rest.pop(0)}"
        flag, _, value = word.partition("=")
        spelt += _SWITCHES.get((flag, value), [word])
    return spelt + rest


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading a network to a command, which receives those that were given as `reading`."""

    @functools.wraps(command)
    def collect(**arguments: Any) -> None:
        given = {name: value for name in _READING | _TIMING if (value := arguments.pop(name)) is not None}
        if given.pop("reverse", False):
            given["directed"] = "reverse"
        before = caller.set(as_flags)
        try:
            command(**arguments, reading=given)
        finally:
            caller.reset(before)

    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]
    for name, (kind, flag, metavar, text) in (_READING | _TIMING).items():
        panel = "A network that changes over time" if name in _TIMING else "Reading the network"
        option = typer.Option(*filter(None, [flag]), metavar=metavar, help=text, rich_help_panel=panel)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    collect.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    collect.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return collect


def from_yaml(flag: str, text: str | None) -> Any:
    """Parse a flag's value as YAML, just as in a spec."""
    from polya_cli.spec.overrides import read_value

    return None if text is None else read_value(text, f"--{flag}", flag)


def amounts_flag(flag: str, text: str | None) -> Any:
    """Parse a flag that takes amounts. A file's name alone stands for {file: name}."""
    value = from_yaml(flag, text)
    return {"file": value} if isinstance(value, str) and Path(value).suffix[1:].isalpha() else value
