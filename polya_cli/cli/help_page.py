"""Keeps `<bool>` off the help pages, where typer puts it beside switches that take no value."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class _PlainSwitches:
    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Command(_PlainSwitches, TyperCommand):
    pass


class Group(_PlainSwitches, TyperGroup):
    pass
