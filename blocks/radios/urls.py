"""The URLs of radios and of the estimate sink."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from receiver.errors import InputError, unknown_choice

LOOPBACK = "127.0.0.1"
KRAKEN_SCHEMES = ("kraken", "heimdall")
RTL_TCP_SCHEMES = ("rtl_tcp", "rtl-tcp", "rtltcp", "rtl+tcp")
HEIMDALL_PORT, SUITE_PORT, _RTL_TCP_PORT = 5000, 8091, 1234
# A stream may be named after the socket at either end.
_KINDS = {"": None, "zmq": None, "pub": "pub", "sub": "pub", "push": "push", "pull": "push"}
_SCHEMES = ("tcp", "ipc", "pub+tcp", "push+tcp", "pub+ipc", "push+ipc")


class ZmqUrl(NamedTuple):
    """`kind` is the sending socket, "pub" or "push", or None if the URL does not say."""

    endpoint: str
    kind: str | None
    key: bytes
    tags: bool = False


def is_url(spec: str) -> bool:
    return "://" in spec


def parse_source(url: str) -> ZmqUrl:
    """A flowgraph's own `tcp://*:5555`, pasted as the source, means this machine."""
    parsed = _parse(url, ("key",), (*_SCHEMES, "kraken", "rtl_tcp"))
    for everywhere in ("*", "0.0.0.0"):
        parsed = parsed._replace(
            endpoint=parsed.endpoint.replace(f"tcp://{everywhere}:", f"tcp://{LOOPBACK}:")
        )
    return parsed


def parse_sink(url: str) -> ZmqUrl:
    """A bare port, or a URL without a host, is on loopback."""
    if not is_url(url):
        url = f"tcp://{url}" if ":" in url else f"tcp://:{url}"
    parsed = _parse(url, ("key", "tags"), _SCHEMES)
    if parsed.endpoint.startswith("tcp://*:"):
        raise InputError(
            f"{url!r} would let anyone on the network read the estimates; use {LOOPBACK}, "
            "or write out the address to listen on (0.0.0.0 for all of them)"
        )
    if parsed.key and parsed.kind == "push":
        raise InputError(f"{url!r}: only PUB streams have a key")
    return parsed


def parse_kraken(url: str, default_port: int = HEIMDALL_PORT) -> tuple[str, int]:
    address, _, query = url.partition("://")[2].partition("?")
    if query:
        raise InputError(f"{url!r}: a KrakenSDR takes no options here; tune it in its own software")
    return _host_and_port(url, address, default_port)


def parse_rtl_tcp(url: str) -> tuple[str, int, dict[str, str]]:
    address, _, query = url.partition("://")[2].partition("?")
    # A comma separates options too, since a shell takes & for its own.
    options = parse_qsl(re.sub(r"[,;](?=[A-Za-z])", "&", query).replace("+", "%2B"), keep_blank_values=True)
    return *_host_and_port(url, address, _RTL_TCP_PORT), dict(options)


def is_rtl_tcp(url: str) -> bool:
    return url.partition("://")[0].lower() in RTL_TCP_SCHEMES and is_url(url)


def parse_rtl_tcp_server(url: str) -> tuple[str, int]:
    """Where to listen. A URL without a host is on loopback."""
    host, port, options = parse_rtl_tcp(url)
    if options:
        raise InputError(f"{url!r}: a server takes no options; the source sets the rate and the frequency")
    if host == "*":
        raise InputError(
            f"{url!r} would let anyone on the network read the stream; use {LOOPBACK}, "
            "or write out the address to listen on (0.0.0.0 for all of them)"
        )
    return host, port


def _parse(url: str, options: tuple[str, ...], schemes: tuple[str, ...]) -> ZmqUrl:
    scheme, _, rest = url.partition("://")
    kind, _, transport = scheme.lower().rpartition("+")
    if not kind and transport in _KINDS:
        kind, transport = transport, "tcp"
    if kind not in _KINDS or transport not in ("tcp", "ipc"):
        raise unknown_choice("URL scheme", scheme, schemes)
    address, _, query = rest.partition("?")
    given = dict(parse_qsl(query, keep_blank_values=True))
    for option in given:
        if option not in options:
            raise unknown_choice("URL option", option, options)
    if transport == "tcp":
        host, port = _host_and_port(url, address, None)
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    elif not address:
        raise InputError(f"{url!r} names no socket file; write it as ipc://PATH")
    tags = given.get("tags", "0").lower() not in ("0", "false", "no", "off")
    return ZmqUrl(f"{transport}://{address}", _KINDS[kind], given.get("key", "").encode(), tags)


def _host_and_port(url: str, address: str, default_port: int | None) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + address)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
    except ValueError:
        host = port = None
    if not port:
        raise InputError(f"{url!r} needs a host and a port from 1 to 65535, as in tcp://{LOOPBACK}:5555")
    return LOOPBACK if host in (None, "localhost") else str(host), port
