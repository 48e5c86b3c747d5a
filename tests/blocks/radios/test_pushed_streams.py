"""rtl_tcp and the KrakenSDR suite, against loopback servers written from their protocols."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks.radios import connection, kraken, rtl_tcp, tcp
from receiver.errors import InputError, RunError
from receiver.recordings.formats.kraken_suite import parse_packet, parse_packet_header
from tests.blocks.radios.streams import DEADLINE_SECONDS, connected, take, until

BYTES = np.random.default_rng(0).integers(0, 256, (5, 500, 2), np.uint8)
SAMPLES = ((BYTES - 127.5) @ [1, 1j]).T / 128
GREETING = b"RTL0" + struct.pack(">II", 5, 29)


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    monkeypatch.setattr(rtl_tcp, "_SETTLING_SECONDS", 0)


@contextmanager
def server(*streams):
    """Pushes each stream to one connection in odd pieces. Yields its address and what each client sent."""
    heard = []

    def serve():
        for stream in streams:
            with listener.accept()[0] as client, client.makefile("rb") as requests, suppress(ConnectionError):
                for at in range(0, len(stream), 333):
                    client.sendall(stream[at : at + 333])
                if stream is not streams[-1]:
                    client.shutdown(socket.SHUT_WR)
                heard.append(requests.read())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(DEADLINE_SECONDS)
        thread = threading.Thread(target=serve)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", heard
        thread.join()


def packet(state=4, noise=0, retunes=0, retuning=0, hertz=1575.42e6, channels=5):
    header = struct.pack(">4s7I", b"MCHQ", channels, 500, state, noise, retunes, 0, retuning)
    return header + struct.pack("<2f", hertz, 49.6) * channels + BYTES[:channels].tobytes()


@pytest.mark.parametrize(
    ("query", "flags", "commands", "centre"),
    [
        ("", {"carrier_hz": 1575.42e6}, [(2, 2_048_000), (1, 1_575_420_000)], 1575.42e6),
        ("?gain=auto&bias_tee=off", {}, [(2, 2_048_000), (3, 0), (14, 0)], None),
        ("", {"carrier_hz": 1e9, "if_hz": "250k"}, [(2, 2_048_000), (1, 999_750_000)], 1e9),
        (
            "?freq=433.92M&gain=49.6dB,ppm=-57&bias_tee",
            {"sample_rate": "2.4M", "carrier_hz": 1e9},
            [(5, -57), (2, 2_400_000), (1, 433_920_000), (3, 1), (4, 496), (14, 1)],
            433.92e6,
        ),
    ],
)
def test_rtl_tcp_is_tuned_and_read(query, flags, commands, centre):
    stream = GREETING + BYTES[0].tobytes()
    with server(stream) as (address, heard), connected(f"rtl_tcp://{address}{query}", **flags) as source:
        samples, indices = take(source, 500, most=77)
    np.testing.assert_array_equal(samples, SAMPLES[:, :1])
    assert list(struct.iter_unpack(">Bi", heard[0])) == commands and indices[-1] == 499
    assert (source.info.centre_hz, source.status()["tuner"], bool(source.warnings)) == (
        centre,
        "R820T",
        not centre,
    )


def test_rtl_tcp_comes_back_after_half_a_sample_and_is_tuned_again():
    streams = GREETING + BYTES[0].tobytes() + b"\0", GREETING + BYTES[1].tobytes()
    with server(*streams) as (address, heard), connected(f"rtl_tcp://{address}?freq=100M") as source:
        samples, indices = take(source, 1000)
    np.testing.assert_array_equal(samples.ravel(), SAMPLES.T[:2].ravel())
    assert heard[0] == heard[1] and indices[500] > 0.2 * 2.048e6 and source.status()["interruptions"] == 1


def test_a_stream_that_falls_behind_the_clock_is_a_warning(monkeypatch):
    monkeypatch.setattr(tcp, "_BACKLOG_SECONDS", -1)
    with server(GREETING + bytes(2)) as (address, _), connected(f"rtl_tcp://{address}?freq=100M") as source:
        take(source, 1)
    assert "may drop samples" in source.warnings[0]


@pytest.mark.parametrize(
    ("query", "flags", "complaint"),
    [
        ("?gian=3", {}, "did you mean 'gain'"),
        ("?gain=496", {}, "-10 to 60 dB"),
        ("?freq=433.92", {}, "freq"),
        ("?freq=5G", {}, "freq"),
        ("", {"sample_rate": "4M"}, "900,001 to 3,200,000"),
        ("", {"format": "ci8"}, "always sends cu8"),
        ("", {"channels": 2}, "--channels is 2"),
        ("", {}, "refused.*-a 0.0.0.0"),
    ],
)
def test_rtl_tcp_refusals(query, flags, complaint):
    with socket.socket() as closed, pytest.raises(InputError, match=complaint):
        closed.bind(("127.0.0.1", 0))
        connected(f"rtl_tcp://127.0.0.1:{closed.getsockname()[1]}{query}", **flags)


def test_a_frequency_past_the_tuner_is_a_warning():
    with server(GREETING) as (address, _), connected(f"rtl_tcp://{address}", carrier_hz=2440e6) as source:
        assert "R820T tuner usually stops at 1766 MHz" in source.warnings[0]


def test_what_rtl_tcp_sends_while_it_is_being_tuned_is_dropped(monkeypatch):
    monkeypatch.undo()
    stream = GREETING + b"\xff" * 2_048_000 + BYTES[0].tobytes()
    with server(stream + b"\0", stream) as (address, _), connected(f"rtl_tcp://{address}?freq=1G") as source:
        samples, indices = take(source, 1000)
    assert (samples == np.tile(SAMPLES[:, :1], (2, 1))).all() and indices[0] == source.samples_dropped == 0


@pytest.mark.parametrize(("tuner", "gains", "sent"), [(1, 14, 190), (2, 5, 192), (5, 29, 200)])
def test_a_gain_that_the_tuner_would_ignore(tuner, gains, sent):
    greeting = b"RTL0" + struct.pack(">II", tuner, gains)
    with server(greeting) as (address, heard), connected(f"rtl_tcp://{address}?freq=100M,gain=20") as source:
        assert bool(source.warnings) == (sent != 200)
    assert struct.pack(">BI", 4, sent) in heard[0]


def test_the_suites_own_rtl_tcp_port():
    stream = b"RTL0" + struct.pack(">II", 1, 29) + BYTES[0].tobytes()
    with server(stream) as (address, _), connected(f"rtl_tcp://{address}", carrier_hz=1e9) as source:
        assert (take(source, 500)[0] == SAMPLES[:, :1]).all()
    assert (source.info.sample_rate, source.info.centre_hz) == (2.4e6, None)
    assert "takes no commands" in source.warnings[0]


def test_a_stream_that_is_too_fast_is_a_warning(monkeypatch):
    def as_if_sent_at_2400k(self, most):
        hand_over(self, min(most, 9600))
        self.arrived = 1 + self._wanted / 4.8e6

    hand_over = connection.Connection._hand_over
    monkeypatch.setattr(connection.Connection, "_hand_over", as_if_sent_at_2400k)
    monkeypatch.setattr(tcp, "_PACE_SECONDS", 0.02)
    for rate, warnings in (("2.048M", 1), ("2.4M", 0)):
        stream = GREETING + bytes(960_000)
        with (
            server(stream) as (address, _),
            connected(f"rtl_tcp://{address}?freq=1G", sample_rate=rate) as source,
        ):
            take(source, 480_000, most=1 << 20)
        assert ["sends about 2.4 MS/s" in text for text in source.warnings] == [True] * warnings


@pytest.mark.parametrize("held_bytes", [1 << 27, 50_000])
def test_the_suite_is_read_while_nobody_asks_and_what_does_not_fit_is_counted(monkeypatch, held_bytes):
    """10 MB is more than the system's buffers hold, so the server finishes only if it is being read."""
    monkeypatch.setattr(connection, "_MOST_WAITING_BYTES", held_bytes)
    monkeypatch.setattr(connection, "_RECEIVE_BYTES", 7777)
    opened, count = threading.Event(), 2000

    def serve():
        with listener.accept()[0] as client:
            client.sendall(packet())
            opened.wait(DEADLINE_SECONDS)
            client.sendall(packet() * (count - 1))
            client.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        with connected(f"kraken://127.0.0.1:{listener.getsockname()[1]}") as source:
            opened.set()
            waiting, chunks = source._connection._waiting, []
            until(lambda: waiting and waiting[-1].offset + len(waiting[-1].data) == count * len(packet()))
            until(
                lambda: chunks and chunks[-1].first == 500 * (count - 1),
                lambda: chunks.append(source.read(500)),
            )
        thread.join()
    chunks = [chunk for chunk in chunks if len(chunk.samples)]
    assert all((chunk.samples == SAMPLES).all() for chunk in chunks) and not source.status()["interruptions"]
    assert 500 * len(chunks) + source.samples_dropped == 500 * count
    assert bool(source.samples_dropped) == bool(source.warnings) == (held_bytes == 50_000)


def test_another_server_is_not_taken_for_rtl_tcp():
    with server(packet()) as (address, heard), pytest.raises(InputError, match="RTL0"):
        connected(f"rtl_tcp://{address}")
    assert not any(heard)


def test_the_suite_gives_signal_only_when_calibrated_and_settled(monkeypatch):
    packets = [
        *(packet(state=0), packet(), packet(noise=1), packet(state=3), packet(state=0x204)),
        *(packet(retuning=1), packet(hertz=1e9), packet(retunes=1, hertz=1e9), packet(state=0x804)),
    ]
    with server(b"".join(packets)) as (address, heard):
        monkeypatch.setattr(kraken, "SUITE_PORT", int(address.partition(":")[2]))
        monkeypatch.setattr(kraken, "HEIMDALL_PORT", kraken.SUITE_PORT)
        with connected("kraken://127.0.0.1") as source:
            samples, indices = take(source, 2000)
    np.testing.assert_array_equal(samples, np.tile(SAMPLES, (4, 1)))
    assert indices[::500].tolist() == [0, 1500, 2500, 3001] and not any(heard)
    assert (source.info.sample_rate, source.info.centre_hz, source.status()["gain_db"]) == (
        2.4e6,
        1575.42e6,
        [49.6] * 5,
    )
    assert all(word in " ".join(source.warnings) for word in ("noise source", "stale", "retuned to 1000 MHz"))


def test_the_suite_with_one_dongle_a_bad_packet_and_then_more_channels():
    one = packet(state=0x1800, channels=1)
    with server(one + bytes(32), one + packet()) as (address, _), connected(f"kraken://{address}") as source:
        samples, indices = take(source, 1000)
        with pytest.raises(RunError, match="number of channels"):
            take(source, 1)
    np.testing.assert_array_equal(samples, np.tile(SAMPLES[:, :1], (2, 1)))
    assert indices[500] > 500 and source.status()["messages_refused"] == 1


@given(st.lists(st.tuples(st.integers(0, 71), st.integers(0, 255)), max_size=6))
def test_a_damaged_packet_is_read_or_refused(changes):
    data = np.frombuffer(packet(), np.uint8).copy()
    for place, value in changes:
        data[place] = value
    with suppress(InputError):
        header = parse_packet_header(data.tobytes(), "x")
        parsed = parse_packet(header, np.resize(data, header.packet_bytes))
        assert (
            parsed.samples.shape == (header.samples, header.channels) and np.isfinite(parsed.gains_db).all()
        )
