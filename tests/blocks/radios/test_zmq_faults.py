"""Losses, malformed messages and bad URLs, which a healthy GNU Radio does not produce on demand."""

import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from blocks.radios import gnuradio_source
from blocks.radios.gnuradio_sink import EstimateSink
from blocks.radios.gnuradio_tags import MalformedMessage, parse_message
from blocks.radios.opening import is_stream, open_source
from blocks.radios.urls import parse_kraken, parse_sink, parse_source
from receiver.errors import InputError
from receiver.limits import MAX_RADIO_MESSAGE_BYTES
from receiver.recordings.options import MissingFact, SourceOptions
from tests.blocks.radios.streams import connected, free_port, take, until
from tests.receiver.recordings.samples import quantised

SAMPLES = quantised(10, 2).astype(np.complex64)


def tagged(offset, tags=b"", count=0, payload=None):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, count) + tags + (payload or SAMPLES.tobytes())


@pytest.fixture
def sender():
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 60_000
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def listen(sender, **flags):
    return connected(sender.last_endpoint.decode(), **{"sample_rate": 1e3, "channels": 2} | flags)


def test_offsets_count_the_loss_and_bad_messages_are_refused(sender):
    bad = [tagged(110, payload=b"odd"), tagged(110, bytes(8) + b"\x7f" * 3, 1), tagged(110, count=2**60)]
    with listen(sender) as source:
        for message in (tagged(100), *bad, tagged(135), tagged(145), tagged(3)):
            sender.send(message)
        samples, indices = take(source, 40)
    assert indices[:30].tolist() == [*range(10), *range(35, 55)] and indices[30] > 55
    np.testing.assert_array_equal(samples, np.tile(SAMPLES, (4, 1)))
    assert source.status()["messages_refused"] == 3


def test_an_oversized_message_is_a_gap(sender):
    with listen(sender) as source:
        sender.send(SAMPLES.tobytes())
        take(source, 10)
        sender.send(bytes(MAX_RADIO_MESSAGE_BYTES + 16))
        chunks = []

        def offer():
            with suppress(zmq.Again):
                sender.send(SAMPLES.tobytes(), zmq.NOBLOCK)
            chunks.append(source.read(10))

        until(lambda: chunks and len(chunks[-1].samples), offer)
    np.testing.assert_array_equal(chunks[-1].samples, SAMPLES)
    assert chunks[-1].first > 10


def test_the_wrong_number_of_antennas_is_noticed(sender):
    with listen(sender, channels=1) as source, pytest.raises(InputError, match="--channels 2"):
        for turn in range(20):
            sender.send(tagged(10 * turn))
        take(source, 400)


def test_a_missing_rate_is_asked_for(sender, monkeypatch):
    monkeypatch.setattr(gnuradio_source, "PATIENCE_SECONDS", 0.1)
    with pytest.raises(MissingFact, match=r"--sample-rate.*nothing is arriving"):
        listen(sender, sample_rate=None)


def test_a_rate_that_is_tagged_late_is_waited_for(sender):
    rate = struct.pack(">8sBH7sBdB", struct.pack("<Q", 200), 2, 7, b"rx_rate", 4, 2e6, 1)
    messages = [*(tagged(10 * turn) for turn in range(20)), tagged(200, rate, 1)]
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(connected, sender.last_endpoint.decode())
        for message in messages:
            sender.send(message)
    with opening.result() as source:
        samples, indices = take(source, 210)
    assert (source.info.sample_rate, source.info.channels) == (2e6, 2) and indices.tolist() == [*range(210)]
    np.testing.assert_array_equal(samples, np.tile(SAMPLES, (21, 1)))


def test_the_wrong_kind_of_sender_is_named(sender, monkeypatch):
    monkeypatch.setattr(gnuradio_source, "PATIENCE_SECONDS", 0.1)
    with connected("pub+" + sender.last_endpoint.decode(), sample_rate=1, channels=1) as source:
        until(lambda: any("is not the ZMQ" in warning for warning in source.warnings), lambda: source.read(1))


@pytest.mark.parametrize("kind", ["pub", "push"])
def test_the_sink_counts_what_an_absent_or_stuck_reader_misses(kind, tmp_path):
    with closing(EstimateSink(f"{kind}+ipc://{tmp_path}/s")) as sink, zmq.Context() as context:
        sink.send(0, np.ones(7))
        assert (sink.sent, sink.lost) == (0, 7)
        with context.socket(zmq.SUB if kind == "pub" else zmq.PULL) as reader:
            reader.rcvhwm, reader.rcvtimeo = 1, 60_000
            if kind == "pub":
                reader.subscribe(b"")
            reader.connect(sink.endpoint)
            until(lambda: sink.heard)
            for turn in range(3000):
                sink.send(turn * 500, np.ones(500))
            assert sink.lost > 7 and sink.sent + sink.lost == 1_500_007
            assert sum(len(reader.recv()) for _ in range(sink.sent // 500)) == 8 * sink.sent


def test_the_sink_refuses_a_busy_port_and_a_file(tmp_path):
    with closing(EstimateSink(str(free_port()))) as sink, pytest.raises(InputError, match="in use"):
        EstimateSink(sink.endpoint)
    (tmp_path / "data").write_text("kept")
    with pytest.raises(InputError, match="not a socket"):
        EstimateSink(f"ipc://{tmp_path}/data")


def test_urls():
    for short in ("5556", ":5556", "localhost:5556", "tcp://:5556", "push://:5556"):
        assert parse_sink(short).endpoint == "tcp://127.0.0.1:5556"
    with pytest.raises(InputError, match="anyone on the network"):
        parse_sink("tcp://*:5556")
    assert parse_source("sub+tcp://*:1?key=a%20b")[:3] == ("tcp://127.0.0.1:1", "pub", b"a b")
    assert parse_kraken("kraken://localhost") == ("127.0.0.1", 5000)
    assert is_stream(["-"]) and is_stream(["ipc://s"]) and not is_stream(["x.wav"])


@pytest.mark.parametrize(
    ("specs", "flags", "message"),
    [
        (["udp://127.0.0.1:1"], {}, "choose from: tcp"),
        (["tcp://127.0.0.1"], {}, "port"),
        (["tcp://127.0.0.1:1?kye=a"], {}, "did you mean 'key'"),
        (["tcp://127.0.0.1:1"], {"loop": True}, "live stream"),
        (["tcp://127.0.0.1:1", "x.wav"], {}, "only source"),
    ],
)
def test_bad_sources(specs, flags, message):
    with pytest.raises(InputError, match=message):
        open_source(specs, SourceOptions.parse(flags))


@given(st.text("tcpi+ub:/[]?=&*1.key", max_size=20), st.sampled_from(["", "tcp://", "push+ipc://"]))
def test_any_url_is_parsed_or_refused(text, prefix):
    for parse in (parse_source, parse_sink):
        with suppress(InputError):
            assert parse(prefix + text).endpoint.startswith(("tcp://", "ipc://"))


@given(
    st.lists(st.integers(0, 14) | st.just(0) | st.integers(0, 255), min_size=3).map(bytes), st.integers(0, 2)
)
def test_any_tags_are_walked_or_refused(tags, count):
    data = tagged(5, bytes(8) + tags, count)
    with suppress(MalformedMessage):
        message = parse_message(memoryview(data))
        assert len(message.tags) == count and data.endswith(message.payload)


def test_deep_nesting_is_refused():
    with pytest.raises(MalformedMessage, match="nested"):
        parse_message(memoryview(tagged(0, bytes(8) + b"\x0c\0\0\0\1" * 5000, 1)))
