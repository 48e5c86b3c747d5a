"""Both directions against GNU Radio itself, on loopback."""

import json
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from blocks.radios.gnuradio_radio_tags import check_tagged_rate
from blocks.radios.gnuradio_sink import EstimateSink
from tests.blocks.radios.streams import connected, free_port, take, until
from tests.conftest import ROOT, require
from tests.receiver.recordings.samples import quantised

PYTHON = "/usr/bin/python3"
ITEMS = np.arange(1000)[:, None] + 1j * np.arange(3)


def start(*arguments):
    return subprocess.Popen([PYTHON, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.fixture(scope="module")
def gnuradio():
    found = (
        Path(PYTHON).exists()
        and subprocess.run([PYTHON, "-c", "import gnuradio"], check=False).returncode == 0
    )
    require(found, "GNU Radio, for the system's Python,")

    def ask(*command):
        print(json.dumps(command), file=process.stdin, flush=True)
        return json.loads(next(line for line in process.stdout if line.startswith("answer"))[7:])

    with start(Path(__file__).with_name("gnuradio_peer.py")) as process:
        yield ask
        process.kill()


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.mark.parametrize("scheme", ["", "push+"])
def test_push_without_tags(gnuradio, address, scheme):
    gnuradio("send", "push", address, False)
    with connected(scheme + address, sample_rate=1e3, channels=3) as source:
        samples, indices = take(source, 1000)
    np.testing.assert_array_equal(samples, ITEMS)
    assert indices[-1] == 999 and source.can_wait


def test_tags_give_the_rate_the_antennas_and_a_radios_overrun(gnuradio, tmp_path):
    gnuradio("send", "push", f"ipc://{tmp_path}/s", True)
    with connected(f"ipc://{tmp_path}/s") as source:
        samples, indices = take(source, 1000)
    np.testing.assert_array_equal(samples, ITEMS)
    assert indices.tolist() == [*range(600), *range(850, 1250)]
    assert (source.info.sample_rate, source.info.centre_hz, source.warnings) == (1e3, 9e8, [])


@pytest.mark.parametrize(
    ("tags", "key", "url"),
    [(False, "", "{}"), (True, "", "pub+{}"), (True, "iq", "{}"), (False, "iq", "{}?key=iq")],
)
def test_pub(gnuradio, address, tags, key, url):
    gnuradio("send", "pub", address, tags, key)
    with connected(url.format(address), sample_rate=1e3, channels=3) as source:
        samples, indices = take(source, 2500)
    np.testing.assert_array_equal(samples, ITEMS[(indices + int(samples[0, 0].real)) % 1000])
    assert indices[-1] == 2499 and source.status()["messages_refused"] == 0 and not source.can_wait


@pytest.mark.parametrize("tags", [False, True])
def test_a_flowgraph_that_starts_late_and_restarts(gnuradio, address, tags):
    with connected(address, sample_rate=1e3, channels=3) as source:
        assert not len(source.read(10).samples)
        runs = []
        for _ in range(2):
            gnuradio("send", "push", address, tags)
            runs.append(take(source, 1000))
            gnuradio("stop")
    np.testing.assert_array_equal(runs[1][0], ITEMS)
    assert runs[1][1][0] > runs[0][1][-1] + 1 and source.status()["interruptions"] == 1


@pytest.mark.parametrize(
    ("kind", "tags", "key"), [("pub", False, ""), ("pub", True, "x"), ("push", False, ""), ("push", True, "")]
)
def test_estimates(gnuradio, address, kind, tags, key):
    estimates = quantised(30_000, 1)[:, 0]
    with closing(EstimateSink(f"{kind}+{address}?tags={tags}&key={key}")) as sink:
        gnuradio("receive", kind, address, tags, key)
        until(lambda: sink.heard)
        for first, part in zip((5, 15, 90), np.split(estimates, [10, 20]), strict=True):
            sink.send(first, part)
        answer = gnuradio("collect", len(estimates))
    np.testing.assert_array_equal(np.array(answer["values"]) @ [1, 1j], estimates)
    assert answer["tags"] == ([[0, "symbol", 5], [20, "symbol", 90]] if tags else []) and not sink.lost


@pytest.mark.usefixtures("gnuradio")
def test_the_flowgraph_in_the_docs(tmp_path, address):
    array, out = quantised(20_000, 2).astype(np.complex64), tmp_path / "out.cf32"
    for antenna in range(2):
        array[:, antenna].tofile(tmp_path / f"{antenna}.cf32")
    with closing(EstimateSink(str(free_port()))) as sink:
        arguments = [tmp_path / "0.cf32", tmp_path / "1.cf32", "--sample-rate", "1e5", "--out", out]
        arguments += ["--samples-to", address, "--estimates-from", sink.endpoint]
        with start(ROOT / "docs" / "examples" / "gnuradio_bridge.py", *arguments) as flowgraph:
            try:
                assert "streaming" in flowgraph.stdout.readline()
                with connected(address) as source:
                    samples, _ = take(source, len(array))
                until(lambda: sink.heard)
                sink.send(0, samples[:100, 1])
                until(lambda: out.stat().st_size == 800)
            finally:
                flowgraph.terminate()
    assert flowgraph.returncode == 0 and source.info.sample_rate == 1e5
    np.testing.assert_array_equal(samples, array)
    np.testing.assert_array_equal(np.fromfile(out, np.complex64), array[:100, 1])


MARKS = {"rx_rate": 4e4, "rx_freq": 1e9}


@pytest.mark.parametrize(
    ("marks", "gaps", "warning"),
    [
        ([(300, MARKS | {"rx_time": 3}), (700, MARKS | {"rx_time": 3.135})], [1, 5000], "overflow"),
        ([(0, MARKS), (300, MARKS), (700, {"rx_rate": 4e4})], [1], "overflow"),
        ([(0, MARKS | {"rx_time": 0}), (400, MARKS | {"rx_time": 0.01, "rx_freq": 2e9})], [1], "to 2000 MHz"),
        ([(0, MARKS | {"rx_time": 0}), (400, MARKS | {"rx_time": 0.01})], [], ""),
    ],
    ids=["joined-late", "no-clock", "retune", "no-loss"],
)
def test_the_marks_of_a_radio(gnuradio, address, marks, gaps, warning):
    gnuradio("radio", address, marks)
    with connected(address, sample_rate=4e4, channels=1) as source:
        steps = np.diff(take(source, 1000)[1]) - 1
    assert steps[steps > 0].tolist() == gaps and source.status()["overflows_and_retunes"] == len(gaps)
    assert [warning in each for each in source.warnings] == [True] * bool(warning)


def test_the_tagged_rate_is_not_believed_behind_a_decimator(gnuradio, address):
    gnuradio("radio", address, [(0, MARKS | {"rx_time": 1_700_000_000.5})], 4)
    with connected(address) as source:
        assert "decimator" in source.warnings[0] and source.info.start_time == 1_700_000_000.5


@pytest.mark.parametrize(
    ("pace", "rate", "doubted"),
    [(1e6, 1e6, False), (2.53e5, 2.5e5, True), (4e5, 1e6, True), (1e8, 1e6, True)],
)
def test_the_pace_corrects_the_tagged_rate(pace, rate, doubted):
    queued = [(0.0, 0), (0.001, 50_000)]
    found, doubt = check_tagged_rate(
        1e6, queued + [(at, 50_000 + int(pace * at)) for at in np.arange(0.01, 1.5, 0.01)]
    )
    assert (found, bool(doubt)) == (rate, doubted)
    assert ("decimator" in doubt, "throttle" in doubt) == (pace < 1e6, pace > 1e6)
