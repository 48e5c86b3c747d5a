import numpy as np
import pytest

from receiver.metrics.spectrogram import BINS, ROWS, Spectrogram, band_of
from receiver.stream import Chunk, StreamInfo

RATE = 1e6


def rows_of(samples, step, info=None):
    spectrogram = Spectrogram(info or StreamInfo(RATE, 1, samples=len(samples)))
    for first in range(0, len(samples), step):
        spectrogram.add(Chunk(first, samples[first : first + step, None].astype(np.complex64)))
    return spectrogram.take_rows()


def noise(count):
    return np.random.default_rng(0).standard_normal(2 * count).view(complex) / np.sqrt(2)


def test_a_short_recording_fills_the_rows_with_its_density_however_it_is_cut():
    whole, cut = (rows_of(noise(100_000), step) for step in (100_000, 97))
    assert 0.95 * ROWS < len(whole) <= ROWS
    assert [row.first for row in whole[1:]] == [row.end for row in whole[:-1]]
    assert np.array_equal([row.density_db for row in whole], [row.density_db for row in cut])
    mean = np.mean(10 ** (np.array([row.density_db for row in whole]) / 10))
    assert mean == pytest.approx(1 / RATE, rel=0.03)


@pytest.mark.parametrize(
    ("real", "if_hz"),
    [(False, 0.0), (False, -200e3), (True, 250e3), (True, -250e3), (True, 1.25e6), (True, 750e3)],
)
def test_a_tone_stands_at_its_radio_frequency(real, if_hz):
    info = StreamInfo(RATE, 1, real, if_hz, centre_hz=100e6, samples=20_000)
    tone = np.exp(2j * np.pi * (if_hz + 70e3) / RATE * np.arange(20_000))
    band = band_of(info)
    density_db = rows_of(tone.real if real else tone, 4096, info)[0].density_db[band.bins]
    peak_hz = band.low_hz + (density_db.argmax() + 0.5) * (band.high_hz - band.low_hz) / len(density_db)
    assert band.is_true and peak_hz == pytest.approx(100.07e6, abs=RATE / BINS / 2)


def test_silence_and_values_that_are_not_numbers_give_finite_rows():
    samples = np.zeros(40_000, complex)
    samples[20_000::7], samples[30_000::11] = np.nan, np.inf
    assert np.isfinite([row.density_db for row in rows_of(samples, 5000)]).all()


def test_a_stream_faster_than_anyone_can_watch_costs_no_more(monkeypatch):
    monkeypatch.setattr("receiver.metrics.spectrogram.time.monotonic", lambda: 0.0)
    assert len(rows_of(noise(500_000), 4096, StreamInfo(16e3, 1))) == 20
