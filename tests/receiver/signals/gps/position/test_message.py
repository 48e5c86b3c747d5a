import shutil
import struct
import subprocess

import numpy as np
import pytest

from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.message import _parity, subframe
from receiver.signals.gps.emulator.orbits import EPOCH
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.position import times
from receiver.signals.gps.position.ephemeris import Ephemeris
from receiver.signals.gps.position.message import Message, checked
from receiver.signals.gps.position.rinex_reading import read_navigation

SKY = GpsEmulation(GpsScenario(), 1).satellites
FRAME = np.concatenate([subframe(SKY._orbits, 0, number) for number in range(-1, 4)])


def read(bits, era=times.USUAL_ERA):
    message = Message(SKY.prns[0], era)
    for part in np.array_split(np.arange(len(bits)), 37):
        message.push(bits[part], 7 + 20 * part)
    return message


@pytest.mark.parametrize("inverted", [0, 1])
def test_the_time_and_the_orbit_are_what_was_sent(inverted):
    message = read(FRAME[100:] ^ inverted)
    assert (message.origin_ms, message.inverted) == (1000 * EPOCH - 200 * 20 - 7, inverted)
    assert message.ephemeris == pytest.approx(SKY.ephemerides()[0], rel=1e-14)
    assert read(FRAME, era=1400 * times.WEEK).ephemeris.week == 2400 - 1024


def test_up_to_three_wrong_bits_in_a_word_never_pass():
    random, text = np.random.default_rng(0), lambda bits: "".join(map(str, bits))
    assert checked(text(FRAME[298:600])) is not None
    for count in random.integers(1, 4, 500):
        bits = FRAME[298:600].copy()
        bits[2 + 30 * random.integers(10) + random.choice(30, count, replace=False)] ^= 1
        assert checked(text(bits)) is None
    assert read(FRAME ^ (np.arange(len(FRAME)) == 700)).ephemeris is None


def test_a_slip_of_the_bit_edges_forgets_the_time():
    message = read(FRAME)
    message.push(FRAME[:1], np.array([7 + 20 * len(FRAME) + 8]))
    assert message.origin_ms is None and message.ephemeris is not None


def random_frame(random, issue_of_third=77):
    """Subframes 5 and 1 to 4 as data bits, at random but for what makes them a frame."""
    data = random.integers(0, 2, (5, 240))

    def put(row, first, width, value):
        data[row, first : first + width] = [value >> shift & 1 for shift in reversed(range(width))]

    for row in range(5):
        put(row, 0, 8, 0x8B), put(row, 24, 17, 50_000 + row), put(row, 43, 3, (row - 1) % 5 + 1)
    put(1, 48, 10, 2400 % 1024), put(1, 168, 8, 77), put(1, 176, 16, 18_900), put(1, 60, 4, 3)
    put(2, 48, 8, 77), put(2, 136, 6, 0), put(2, 184, 12, 2576), put(2, 216, 16, 18_900), put(2, 232, 1, 0)
    put(3, 216, 8, issue_of_third), put(4, 48, 8, 64 + 56), put(0, 48, 8, 64)
    bits = [0, 0]
    for index, word in enumerate(data.reshape(-1, 24)):
        if index % 10 in (1, 9):
            word[-1] ^= _parity(word, bits[-2:])[-2]
            word[-2] ^= _parity(word, bits[-2:])[-1]
        bits += [bit ^ bits[-1] for bit in word] + _parity(word, bits[-2:])
    return data, np.array(bits[2:])


def test_subframes_of_two_issues_make_no_orbit():
    assert read(random_frame(np.random.default_rng(0), issue_of_third=78)[1]).ephemeris is None


def ubx(kind, payload):
    body = struct.pack("<BBH", 2, kind, len(payload)) + payload
    sums = np.cumsum(list(body))
    return b"\xb5\x62" + body + bytes([sums[-1] % 256, sums.sum() % 256])


@pytest.mark.skipif(not shutil.which("convbin"), reason="needs RTKLIB")
@pytest.mark.parametrize("seed", range(3))
def test_every_field_is_read_as_rtklib_reads_it(tmp_path, seed):
    """The subframes reach it as a u-blox receiver would log them."""
    data, bits = random_frame(np.random.default_rng(seed))
    words = (data.reshape(5, 10, 24) @ (1 << np.arange(23, -1, -1))).tolist()
    log = [
        ubx(0x10, struct.pack("<ihBBddfBbbB", 300_000_000, 2400, 1, 0, 1e8, 2e7, 0, SKY.prns[0], 7, 45, 0))
    ]
    log += [ubx(0x11, struct.pack("<BB10I", 0, SKY.prns[0], *row)) for row in words[1:]]
    (tmp_path / "log.ubx").write_bytes(b"".join(log))
    command = "convbin -r ubx -v 3.03 -oi -n log.nav -o log.obs log.ubx"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    theirs, ours = read_navigation(tmp_path / "log.nav"), read(bits)
    expected = Ephemeris(*theirs.table[0])._replace(sent=ours.ephemeris.sent)
    if expected.week != 2400:  # It takes the era from today's date.
        expected = expected._replace(toc=ours.ephemeris.toc, week=2400)
    assert ours.ephemeris._asdict() == pytest.approx(expected._asdict(), rel=1e-10, abs=0)
    assert ours.ionosphere == pytest.approx(theirs.ionosphere, rel=1e-3, abs=0)
