"""The door in front of every request and socket: the token, the Host, the Origin and the body's size."""

import secrets
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_UPLOAD = 200_000_000  # bytes
EVERY_ADDRESS = ("0.0.0.0", "::")
HEADERS = {
    # Vue compiles its templates in the browser. Nothing may come from, or go to, another host.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'; form-action 'self'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """ASGI middleware. The link carries the token once, and a cookie does from then on."""

    def __init__(self, app: ASGIApp, token: str, host: str) -> None:
        self.app, self._token = app, token
        own = socket.gethostname() if host in EVERY_ADDRESS else host
        self._names = {"localhost", "127.0.0.1", "::1", own.lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        cookie = f"nearfar-{scope['server'][1]}"  # browsers share cookies between ports
        linked = self._is_token(request.query_params.get("token"))
        if refusal := self._refusal(request, linked or self._is_token(request.cookies.get(cookie))):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})  # which answers 403
            return await PlainTextResponse(refusal[1], refusal[0])(scope, receive, send)

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                if linked:
                    headers.append("Set-Cookie", f"{cookie}={self._token}; Path=/; HttpOnly; SameSite=Lax")
            await send(message)

        return await self.app(scope, receive, answer)

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(errors="replace"), self._token.encode())

    def _refusal(self, request: HTTPConnection, known: bool) -> tuple[int, str] | None:
        headers = request.headers
        host, length = headers.get("host", ""), headers.get("content-length", "0")
        try:
            name = urlsplit(f"//{host}").hostname
        except ValueError:
            name = None
        if name not in {*self._names, request.scope["server"][0]}:
            return 403, "This page is not served under that name."
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return 403, "Other sites may not use this page."
        if not known:
            return 401, "Open the link that `nearfar web` printed: it holds the token."
        if "transfer-encoding" in headers or not length.isdecimal():
            return 411, "A request must state its length."
        if int(length) > LARGEST_UPLOAD:
            return 413, f"An upload may hold {LARGEST_UPLOAD // 10**6} MB at most."
        return None
