"""Finds which of the KrakenSDR's two servers answers at an address."""

import time
from contextlib import ExitStack

from blocks.radios.connection import Connection
from blocks.radios.heimdall import FIRST_REQUEST, HeimdallSource
from blocks.radios.kraken_suite import KrakenSuiteSource
from blocks.radios.live import WAIT_SECONDS, check_live_options
from blocks.radios.tcp import TcpSource, reason
from blocks.radios.urls import HEIMDALL_PORT, SUITE_PORT, parse_kraken
from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.formats.kraken_suite import SIGNATURE
from receiver.recordings.options import SourceOptions

# The suite sends a packet every 7 ms unasked. Heimdall says nothing until it is asked.
_LISTEN_SECONDS = 0.5
_ADVICE = (
    "The KrakenSDR suite serves port 8091; Heimdall serves port 5000, and only when out_data_iface_type "
    "is eth in daq_chain_config.ini"
)


def open_kraken(url: str, options: SourceOptions) -> TcpSource:
    check_live_options(url, options)
    faults = []
    # Other programs often hold port 5000, so it is tried last.
    for host, port in dict.fromkeys(parse_kraken(url, usual) for usual in (SUITE_PORT, HEIMDALL_PORT)):
        try:
            with ExitStack() as cleanup:
                connection = Connection(host, port)
                cleanup.callback(connection.close)
                kind = KrakenSuiteSource if _is_suite(connection, port) else HeimdallSource
                source = kind(url, options, connection)
                cleanup.pop_all()
                return source
        except (OSError, UnicodeError) as error:
            faults.append(reason(error))
    raise InputError(
        f"cannot get samples from {printable(url)}: {', and '.join(dict.fromkeys(faults))}. {_ADVICE}"
    )


def _is_suite(connection: Connection, port: int) -> bool:
    asked = False
    while not connection.gather(len(SIGNATURE), time.monotonic() + WAIT_SECONDS):
        waited = port == HEIMDALL_PORT or connection.silent_seconds > _LISTEN_SECONDS
        if waited and not asked and port != SUITE_PORT and connection.is_up(0.0):
            connection.send(FIRST_REQUEST)
            asked = True
    return connection.held.startswith(SIGNATURE)
