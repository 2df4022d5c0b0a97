"""The web page: `serve(open_range())`. The views only show and command a `Station`, which all tabs share."""

from nearfar.web.server import serve
