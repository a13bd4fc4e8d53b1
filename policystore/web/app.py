"""The application, and the server that runs it."""

import gc
import logging
import socket
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from policystore.catalog import Catalog
from policystore.errors import InputError, PolicyStoreError, PolicyStoreWarning
from policystore.trials.protocol import emergency_advice
from policystore.version import VERSION
from policystore.web import api, browser, lookups, pages
from policystore.web.permissions import Services
from policystore.web.problems import explain
from policystore.web.request_limits import Guard

ROUTERS = (lookups.router, *api.ROUTERS, browser.router, *pages.ROUTERS)


def create_app(catalog: Catalog, public_designs: bool = False) -> ASGIApp:
    # FastAPI's own documentation pages are left out, as they load scripts from other sites.
    app = FastAPI(
        title="policystore",
        summary="Lookups, stored results and live trials",
        version=VERSION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.services = Services(catalog, public_designs)
    app.state.lookups = lookups.Lookups(catalog)
    for router in ROUTERS:
        app.include_router(router)
    app.mount("/static", StaticFiles(packages=[("policystore.web", "static")]))
    for kind in (PolicyStoreError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _answer_problem)
    return Guard(partial(_lookups_first, app))


async def _lookups_first(app: FastAPI, scope: Scope, receive: Receive, send: Send) -> None:
    """Go straight to the lookup's route: the framework's layers take longer than its answer."""
    if (scope.get("method"), scope.get("path")) != ("GET", "/v1/lookup"):
        return await app(scope, receive, send)
    request = Request({**scope, "app": app})
    try:
        response = await lookups.lookup(request)
    except Exception as error:
        response = await _answer_problem(request, error)
    await response(scope, receive, send)


async def _answer_problem(request: Request, error: Exception) -> Response:
    status, message, headers = explain(error)
    if request.url.path.endswith(("/unblind", "/unblindings")):
        opened = getattr(request.state, "opened", None)
        advice = f"; {emergency_advice(opened.protocol if opened else None)}"
        if opened is None or opened.has_kits:
            message = message.removesuffix(advice) + advice
    if request.url.path.startswith("/v1"):
        return JSONResponse({"error": message}, status, headers)
    page = browser.render(request, "problem", status, error=message)
    page.headers.update(headers or {})
    return page


def serve(
    catalog: Catalog,
    host: str,
    port: int,
    proxy: str | None,
    started: Callable[[str], None],
    public_designs: bool = False,
) -> None:
    """Serve until interrupted. `started` is given the URL once connections are taken."""
    catalog.database.open()
    config = uvicorn.Config(
        create_app(catalog, public_designs),
        log_level=logging.WARNING,
        server_header=False,
        proxy_headers=proxy is not None,
        forwarded_allow_ips=proxy,
        lifespan="off",
        http="h11",  # it bounds the size of the headers
        ws="none",
        access_log=False,
        timeout_graceful_shutdown=10,
    )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    gc.freeze()  # or each full collection walks every imported module, and holds up a request
    with _listen(host, port) as listener, warnings.catch_warnings(), suppress(KeyboardInterrupt):
        # A trial's warnings would unblind whoever reads the log. Its status holds them.
        warnings.simplefilter("ignore", PolicyStoreWarning)
        started(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host} port {port} ({cause}); choose another --host or --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
