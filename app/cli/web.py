"""`nearfar web`."""

from typing import Annotated

import typer

import nearfar
from nearfar.cli.options import option
from nearfar.cli.output import warn


def web(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8600,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    no_browser: Annotated[bool, option("--no-browser", help="Only print the link.")] = False,
) -> None:
    """Run the whole measurement from a web page."""
    from nearfar.web import serve

    if host not in ("127.0.0.1", "localhost", "::1"):
        warn("other computers can reach the page, and its token travels unencrypted")
    with nearfar.open_range() as lab:
        serve(lab, host=host, port=port, browser=not no_browser)
