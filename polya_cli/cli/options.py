"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from polya_cli.errors import as_flags, caller

# The key under which a command's context keeps its arguments as they were typed.
ARGUMENTS = "polya.arguments"

NET_HELP = "A network file, such as a list of contacts; the name of a data set; or - to read standard input."
PROBLEM_HELP = (
    "How the budget is spent. With init it is placed once, at the start. With curing it is offered at "
    "every step, and a node gains its offer only if it draws black. With injection it is added at every step, "
    "whatever is drawn."
)

NetArgument = Annotated[str, typer.Argument(metavar="NET", help=NET_HELP)]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the answer as JSON, for a program to read.")]
PlotFlag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also draw the answer on the network, as .png, .svg or .pdf.")
]
PluginsFlag = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file that defines policies of your own. May be repeated."),
]
BudgetFlag = Annotated[
    str,
    typer.Option(
        metavar="AMOUNT",
        help="Your budget of black (protective) balls. Give a total, or an amount such as 10N: ten for each node.",
    ),
]
RedBudgetFlag = Annotated[
    str,
    typer.Option(metavar="AMOUNT", help="The infection's budget of red balls, which sets how strong the infection is."),
]
DeltaFlag = Annotated[
    str | None,
    typer.Option(
        metavar="YAML",
        help="How many balls of the drawn colour a node's urn gains after each draw. Not for curing.",
        show_default="5",
    ),
]
InitialFlag = Annotated[
    str | None,
    typer.Option(
        metavar="YAML", help="How many balls of each colour each urn starts with. Not for init.", show_default="10"
    ),
]
StepsFlag = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many time steps to plan for.", show_default="100, or one for each window"),
]
MemoryFlag = Annotated[
    int | None,
    typer.Option(metavar="N", help="For how many steps an added ball stays in its urn.", show_default="infinite"),
]
ScheduleFlag = Annotated[
    str | None,
    typer.Option(
        metavar="YAML",
        help="Multiply what a colour adds by a factor, from a given step on. "
        "With '{black: {1: 0, 20: 1}}', black adds nothing until step 20.",
    ),
]
ImportanceFlag = Annotated[
    str | None,
    typer.Option(
        metavar="YAML",
        help="How much each node counts in the infection rate. Give a file of nodes and numbers, or a column of the "
        "node table, as in '{column: population}'.",
    ),
]
CostFlag = Annotated[
    str | None,
    typer.Option(
        metavar="YAML",
        help="The price of one black ball at each node, given like --importance. Your budget is then money, not balls.",
    ),
]


class _ReadingOption(NamedTuple):
    """An option for reading a network. `usage` is the placeholder for its value, or the flags of a switch."""

    kind: type
    usage: str
    help: str


_READING = {
    "format": _ReadingOption(
        str, "NAME", "The file's format, if it is not detected: edgelist, contacts, matrix, adjlist and others."
    ),
    "columns": _ReadingOption(
        str, "A,B[,W]", "The columns that hold an edge's two nodes and its weight, by name or by position from 1."
    ),
    "header": _ReadingOption(bool, "--header/--no-header", "Whether the first row names the columns."),
    "sheet": _ReadingOption(str, "NAME", "Which sheet of a workbook, or which file of an archive, to read."),
    "variable": _ReadingOption(str, "NAME", "Which matrix of a .mat or .npz file to read."),
    "encoding": _ReadingOption(str, "NAME", "The file's text encoding, such as cp1250, if it is not detected."),
    "min_weight": _ReadingOption(float, "W", "Keep only the edges of at least this weight."),
    "weighted": _ReadingOption(
        bool,
        "--weighted",
        "Let each edge count by its weight, or by how often it is listed. Otherwise all count alike.",
    ),
    "directed": _ReadingOption(
        bool, "--directed/--no-directed", "Let infection pass only from an edge's first node to its second."
    ),
    "reverse": _ReadingOption(
        bool, "--reverse", "Let infection pass only from an edge's second node to its first, as for 'A follows B'."
    ),
    "self_weight": _ReadingOption(
        float, "W", "How much a node's own urn counts in its draws, where a neighbour's counts 1. The default is 1."
    ),
    "missing_ties": _ReadingOption(float, "SHARE", "Drop this share of the edges at random, to mimic incomplete data."),
    "node_table": _ReadingOption(str, "FILE", "A file or sheet with a row of attributes, such as age, for each node."),
    "two_mode": _ReadingOption(
        bool, "--two-mode/--no-two-mode", "Whether the edges join two kinds of node, such as people and events."
    ),
    "missing": _ReadingOption(
        str, "VALUES", "The values that mark a missing cell, such as NA,-99. Give '' if NA is the name of a node."
    ),
    "relation": _ReadingOption(str, "NAME", "Which network to read, if the file holds several."),
    "fill_down": _ReadingOption(
        bool, "--fill-down/--no-fill-down", "Whether a blank cell in the first column stands for the name above it."
    ),
    "within": _ReadingOption(
        str, "COLUMN", "Tell nodes apart by this column too. Use it if, say, each school numbers its pupils from 1."
    ),
    "largest_component": _ReadingOption(
        bool, "--largest-component", "Keep only the largest connected part of the network."
    ),
    "exact_centrality": _ReadingOption(
        bool, "--exact-centrality", "Compute how central each node is exactly. On a very large network it is estimated."
    ),
}
_TIMING = {
    "window": _ReadingOption(
        str,
        "TIME",
        "Divide the time into windows of this length, and let each step use the contacts of one window. "
        "Give 20min, 1h or 1d, or a number in the file's own units.",
    ),
    "time": _ReadingOption(
        str,
        "A[,B]",
        "The column of the contacts' times, or those of their starts and ends. "
        "A time may be spread over several, as in date,hour.",
    ),
    "since": _ReadingOption(str, "TIME", "Keep only the contacts from this time on."),
    "until": _ReadingOption(str, "TIME", "Keep only the contacts before this time."),
    "skip_empty": _ReadingOption(bool, "--skip-empty", "Leave out the windows with no contact, such as nights."),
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
    for name, (kind, usage, text) in (_READING | _TIMING).items():
        panel = "A network that changes over time" if name in _TIMING else "Reading the network"
        flags, metavar = ([usage], None) if kind is bool else ([], usage)
        option = typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)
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
