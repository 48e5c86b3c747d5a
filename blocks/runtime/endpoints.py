"""Endpoints that only this user can reach."""

import ipaddress
import socket
import sys
from pathlib import Path

import zmq


def ipc_works(folder: Path) -> bool:
    """False on Windows, and where the folder's name leaves no room in a socket address."""
    longest = len(bytes(folder)) + 24
    return sys.platform != "win32" and zmq.has("ipc") and longest <= zmq.IPC_PATH_MAX_LEN


def private_endpoints(folder: Path, names: list[str]) -> dict[str, str]:
    """An IPC socket in `folder` for each name, or else a loopback port, which will need keys."""
    if ipc_works(folder):
        return {name: f"ipc://{folder / name}" for name in names}
    listeners = {name: socket.create_server(("127.0.0.1", 0)) for name in names}
    endpoints = {name: f"tcp://127.0.0.1:{listener.getsockname()[1]}" for name, listener in listeners.items()}
    for listener in listeners.values():
        listener.close()
    return endpoints


def normalise(endpoint: str) -> str:
    """One spelling for each endpoint. A bare path means an IPC socket."""
    if "://" in endpoint and not endpoint.startswith("ipc://"):
        return endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
    path = Path(endpoint.removeprefix("ipc://"))
    fits = len(bytes(path.resolve())) <= zmq.IPC_PATH_MAX_LEN
    # Every absolute path is a file. A name that opened with @ would be a socket with no owner.
    return f"ipc://{path.resolve()}" if fits else f"ipc://./{path}"


def is_loopback(endpoint: str) -> bool:
    try:
        return ipaddress.ip_address(
            endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
        ).is_loopback
    except ValueError:
        return False
