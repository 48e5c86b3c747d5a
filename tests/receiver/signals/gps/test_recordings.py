"""The whole chain on signals from the air, against values measured without this code."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from receiver.array.geometry import Geometry
from receiver.array.pattern import SPEED_OF_LIGHT, direction, sky_pattern
from receiver.emulator.jammer import SyntheticJammer
from receiver.errors import RunError
from receiver.recordings.opening import open_recording
from receiver.recordings.options import SourceOptions
from receiver.signals.gps.calibration import calibrate
from receiver.signals.gps.codes import CARRIER_HZ
from receiver.stream import StreamInfo
from tests.receiver.signals.gps.sky import despread, detect, same_up_to_sign, track

# PRN: Doppler, code_start, SNR with matched combining, periods of sign flips, azimuth and elevation.
TART = {
    27: (588, 2388, 28.6, [39, 59], (274, 69)),
    31: (333, 1828, 27.8, [38, 58], (95, 67)),
    26: (236, 13716, 25.8, [2, 42, 62], (159, 45)),
    16: (481, 2436, 25.6, [3, 43], (196, 44)),
    28: (-1610, 15768, 25.0, [2, 42, 62], (58, 40)),
    8: (2265, 5356, 24.2, [4, 44], (301, 38)),
    4: (1434, 12068, 23.7, [5, 45], (243, 29)),
    18: (-1008, 3048, 21.6, [8, 48], (119, 22)),
    2: (3412, 13100, 20.4, [14, 54], (342, 5)),
    32: (-2917, 14796, 19.4, [13, 53], (15, 7)),
    9: (2606, 8472, 18.8, [13, 53], (222, 3)),
}
TART_PHASES = [
    *(0, -51, -91, 81, -81, 116, -93, -89, -28, 170, -139, -170),
    *(-81, -80, 108, -20, -26, -173, 116, -39, -22, 52, 28, -20),
]
# PRN: Doppler, code_start, bits.
POCKET = {
    26: (-648, 3599, "100101000010000110011010"),
    31: (203, 1159, "011010111101111001100101"),
    29: (2215, 1653, "111010111101111001100101"),
    16: (-2578, 3958, "100101000010000110011010"),
    32: (3280, 2766, "100101000010000110011010"),
    18: (-2725, 2440, "101010111101111001100101"),
}


def follow(path, jammer_seed=None, **options):
    """In one run, the front end and each PRN's vectors."""
    source = open_recording([str(path)], SourceOptions(**options))
    chunks = list(iter(lambda: source.read(1 << 18), None))
    source.close()
    if jammer_seed is not None:
        chunks = list(map(SyntheticJammer(source.info, 30, jammer_seed).add, chunks))
    front_end, runs = track(source.info, chunks)
    return source.info, {prn: (front_end, own) for prn, own in runs.items()}


@pytest.fixture(scope="module")
def tart(recordings):
    @cache
    def load(jammer_seed):
        info, followed = follow(recordings / "tart" / "mg-tana-raw.hdf", jammer_seed)
        return SimpleNamespace(geometry=info.geometry, followed=followed)

    return load


@pytest.mark.parametrize("jammer_seed", [None, 0])
def test_tart_satellites_and_no_others(tart, jammer_seed):
    satellites = tart(jammer_seed).followed[27][0].status()["satellites"]
    assert sorted(found["prn"] for found in satellites) == sorted(TART)
    assert (
        satellites[0]["prn"] == 27 and not tart(jammer_seed).followed[27][0].status()["spoofing"]["suspected"]
    )
    for found in satellites:
        doppler, code_start, *_ = TART[found["prn"]]
        assert abs(found["doppler_hz"] - doppler) < 2 and abs(found["code_start"] - code_start) <= 4


@pytest.mark.parametrize("jammer_seed", [None, 0])
@pytest.mark.parametrize("prn", TART)
def test_tart_signs_and_snr(tart, prn, jammer_seed):
    *_, matched_db, flips, _ = TART[prn]
    result = detect(*tart(jammer_seed).followed[prn])
    assert list(result.numbers) == list(range(63))
    # Period 0 is the detector's first 11 vectors, before it has a null.
    assert list(np.flatnonzero(np.diff(result.periods.real[1:] > 0)) + 2) == flips
    assert result.report["output_snr_db"] > matched_db - 3
    edges = range(flips[0] % 20, 63 - 19, 20)
    assert same_up_to_sign(result.report["decoded_bits"], np.searchsorted(flips, edges, "right") % 2)


@pytest.mark.parametrize("prn", [27, 9])
def test_rake_works_on_tart_until_it_is_jammed(tart, prn):
    assert detect(*tart(None).followed[prn], "rake").report["output_snr_db"] > TART[prn][2] - 3
    jammed = detect(*tart(0).followed[prn], "rake").report
    assert jammed["output_snr_db"] < 0 and jammed["decoded_bits"] == ""


@pytest.mark.parametrize("prn", TART)
def test_calibrated_tart_beam_points_at_the_satellite(tart, prn):
    turn = np.radians(0.75)
    rotation = np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
    geometry = Geometry(tart(None).geometry.positions @ rotation.T, np.exp(1j * np.radians(TART_PHASES)))
    sky = sky_pattern(detect(*tart(None).followed[prn]).weights, geometry, SPEED_OF_LIGHT / CARRIER_HZ, 121)
    north, east = sky.cosines[list(np.unravel_index(np.nanargmax(sky.gain_db), sky.gain_db.shape))]
    # The phases themselves are good to 3 degrees.
    assert np.linalg.norm(direction(*TART[prn][-1])[:2] - (east, north)) < np.radians(3)


def test_tart_is_calibrated_from_its_satellites(tart):
    followed, positions = tart(None).followed, tart(None).geometry.positions
    signatures = [sum(run.known[:, 0] @ run.vectors for run in followed[prn][1]) for prn in TART]
    directions = [direction(*row[-1]) for row in TART.values()]
    geometry, rotation_deg, _ = calibrate(positions, np.array(directions), np.array(signatures))
    errors = geometry.calibration * np.exp(-1j * np.radians(TART_PHASES))
    assert np.abs(np.angle(errors / errors.mean(), deg=True)).max() < 10
    assert rotation_deg == pytest.approx(0.75, abs=0.5)
    with pytest.raises(RunError, match="check their order"):
        calibrate(positions[::-1], np.array(directions), np.array(signatures))


def test_pocketsdr_bits(recordings):
    path = recordings / "pocketsdr" / "L1_20211202_084700_4MHz_IQ.bin"
    # PRNs 3, 4 and 25 are real too: they share a run of 21 bits with the other six.
    _, followed = follow(path, format="ci8", sample_rate=4e6)
    found = {each["prn"]: each for each in followed[26][0].status()["satellites"]}
    assert set(found) == {*POCKET, 3, 4, 25} and not followed[26][0].status()["spoofing"]["suspected"]
    for prn, (doppler, code_start, bits) in POCKET.items():
        assert abs(found[prn]["doppler_hz"] - doppler) < 3 and abs(found[prn]["code_start"] - code_start) <= 2
        assert same_up_to_sign(detect(*followed[prn]).report["decoded_bits"], bits)
    for prn in (3, 4, 25):
        bits, shared = detect(*followed[prn]).report["decoded_bits"], POCKET[26][2][2:-1]
        assert any(same_up_to_sign(bits[skip : skip + len(shared)], shared) for skip in (2, 3))


def test_pocketsdr_lost_samples(recordings):
    path = recordings / "pocketsdr" / "L1_20211125_004000_12MHz_I.bin"
    listed = {2, 5, 11, 13, 15, 18, 20, 29, 30}
    _, followed = follow(path, format="ri8", sample_rate=12e6, if_hz=3e6)
    assert listed <= {each["prn"] for each in followed[13][0].status()["satellites"]} <= {*listed, 14, 24, 28}
    status = followed[13][0].status()
    assert status["locked"] and status["samples_lost"] == pytest.approx(6004 - 5039, abs=3)
    assert [loss["seconds"] for loss in status["losses"]] == [pytest.approx(0.087, abs=0.003)]
    assert not status["spoofing"]["suspected"]
    for _, runs in map(followed.get, listed):
        assert runs[-1].first + len(runs[-1].vectors) >= 99


def test_a_two_millisecond_snapshot_lists_the_strong_satellites(recordings):
    path = recordings / "pocketsdr" / "L1_20211202_084700_4MHz_IQ.bin"
    samples = np.fromfile(path, np.int8, 16_000).astype(np.float32).view(np.complex64)
    receiver, _ = despread(StreamInfo(4e6, 1), [(0, samples[:, None])])
    found = {each["prn"]: each["code_start"] for each in receiver.status()["satellites"]}
    assert {26, 31, 16} <= set(found) <= set(POCKET)
    assert all(abs(start - POCKET[prn][1]) <= 2 for prn, start in found.items())
