"""What the service takes from a client, and the headers that every answer carries."""

import asyncio
import threading
import time
from collections import OrderedDict, deque

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_BODY = 16_384
LONGEST_QUERY = 8_192
SLOWEST_BODY = 30  # seconds
MOST_FAILURES = 10
FAILURE_WINDOW = 300  # seconds

_MOST_ADDRESSES = 100_000
_HEADERS = [
    (b"cache-control", b"no-store"),
    (
        b"content-security-policy",
        b"default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
        b"frame-ancestors 'none'; base-uri 'none'",
    ),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
]


class Guard:
    """Middleware that refuses a request too large or too slow before anything parses it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = {name for name, _ in message["headers"]}
                usual = [each for each in _HEADERS if each[0] not in own]
                message["headers"] = [*message["headers"], *usual]
            await send(message)

        app, read = self._app, []
        if len(scope["query_string"]) + len(scope["path"]) > LONGEST_QUERY:
            app = _refusal(414, f"an address may have at most {LONGEST_QUERY:,} bytes")
        elif scope["method"] not in ("GET", "HEAD"):
            try:
                read = [await asyncio.wait_for(_whole_body(receive), SLOWEST_BODY)]
            except TimeoutError:
                app = _refusal(408, f"a request must arrive within {SLOWEST_BODY} seconds")
            if read and len(read[0].get("body", b"")) > LARGEST_BODY:
                app = _refusal(413, f"a request's body may have at most {LARGEST_BODY:,} bytes")

        async def receive_again() -> Message:
            return read.pop() if read else await receive()

        await app(scope, receive_again, send_with_headers)


def _refusal(status: int, message: str) -> ASGIApp:
    return JSONResponse({"error": message}, status, {"connection": "close"})


async def _whole_body(receive: Receive) -> Message:
    """The body as one message, or as much of it as shows that it is too large."""
    body = b""
    while (message := await receive())["type"] == "http.request":
        body += message.get("body", b"")
        if len(body) > LARGEST_BODY or not message.get("more_body"):
            return {"type": "http.request", "body": body}
    return message


class Failures:
    """Recent failed sign-ins by client address."""

    def __init__(self) -> None:
        self._times: OrderedDict[str, deque[float]] = OrderedDict()
        self._lock = threading.Lock()

    def wait(self, address: str) -> float:
        """The seconds until this address may try again, or 0."""
        with self._lock:
            times = self._times.get(address, ())
            if len(times) < MOST_FAILURES:
                return 0
            return max(min(times) + FAILURE_WINDOW - time.monotonic(), 0)

    def add(self, address: str) -> None:
        with self._lock:
            self._times.setdefault(address, deque(maxlen=MOST_FAILURES)).append(time.monotonic())
            self._times.move_to_end(address)
            if len(self._times) > _MOST_ADDRESSES:
                self._times.popitem(last=False)
