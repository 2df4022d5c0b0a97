"""`nearfar measure`, which chooses the scan."""

import functools
from typing import Any

import typer
from typer.core import TyperCommand

from nearfar.cli.scan import command_for


class MeasureCommand(TyperCommand):
    """Its options are made on first use, because the plan that declares them imports bluesky."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        del self.params, self.callback

    @functools.cached_property
    def _made(self) -> Any:
        from nearfar.plans.kinds import CHOOSERS

        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        alone.command()(command_for(CHOOSERS["measure"]))
        return typer.main.get_command(alone)

    @functools.cached_property
    def params(self) -> Any:  # type: ignore[override]
        return self._made.params

    @functools.cached_property
    def callback(self) -> Any:  # type: ignore[override]
        return self._made.callback


def measure() -> None:
    """Choose the quickest scan for a cone, and measure until the error is met."""
