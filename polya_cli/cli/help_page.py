"""Keeps `<bool>` off the help pages, where typer puts it beside switches that take no value."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from polya_cli.cli.options import as_switches


class _PlainSwitches:
    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Command(_PlainSwitches, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        reads_a_network = any(parameter.name == "directed" for parameter in self.params)
        return super().parse_args(ctx, as_switches(args) if reads_a_network else args)


class Group(_PlainSwitches, TyperGroup):
    pass
