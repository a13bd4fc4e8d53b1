"""The `serve` command."""

import ipaddress

import click

from policystore.cli.context import current_catalog
from policystore.errors import InputError, warn


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    show_default=True,
    help="0 takes any free one.",
)
@click.option(
    "--proxy",
    metavar="ADDRESS",
    help="Believe X-Forwarded-For and X-Forwarded-Proto from the proxy at this IP address.",
)
@click.option(
    "--public-designs",
    is_flag=True,
    help="Answer lookups without a token even while a trial under a protocol recruits.",
)
def serve(host: str, port: int, proxy: str | None, public_designs: bool) -> None:
    """Serve the HTTP API and the web pages until interrupted."""
    from policystore.web import app

    if not host.strip():
        raise InputError("--host is empty; give an address such as 127.0.0.1")
    if proxy is not None and _address(proxy) is None:
        raise InputError(f"--proxy is {proxy!r}; give its IP address, such as 127.0.0.1")
    address = _address(host)
    if not (address.is_loopback if address else host == "localhost"):
        warn(f"on {host} tokens cross the network unencrypted; put a TLS proxy in front")
    app.serve(
        current_catalog(),
        host,
        port,
        proxy,
        lambda url: click.echo(f"Serving on {url}"),
        public_designs,
    )


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
