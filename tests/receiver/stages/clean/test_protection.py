import numpy as np
import pytest
from scipy import signal

from receiver.array.geometry import Geometry
from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.errors import InputError
from receiver.stream import StreamInfo
from tests.receiver.stages.clean.streams import RATE, clean, decibels, jammed, noise, phases, snr_db, tone

COUNT = 150_000
# A line running east, half a wavelength apart.
POSITIONS = np.outer(np.arange(5) / 2, [1, 0, 0])
ARRAY = StreamInfo(RATE, 5, centre_hz=SPEED_OF_LIGHT, geometry=Geometry(POSITIONS, phases(3, 5)))


def strong_signal(share=0.04):
    """20 dB over the noise, about 400 kHz."""
    band = signal.lfilter(signal.firwin(511, share), 1, noise(9, COUNT)) / share**0.5
    return band * tone(COUNT, 4e5, 20)


@pytest.mark.parametrize(("antennas", "output"), [(1, "one"), (3, "one"), (3, "antennas")])
def test_a_protected_band_passes_and_the_rest_is_cleaned(antennas, output):
    wanted = strong_signal()
    samples = (
        noise(0, COUNT, antennas) + wanted[:, None] + np.outer(tone(COUNT, -3e5, 40), phases(1, antennas))
    )
    assert snr_db(clean(samples, output=output)[0][:, 0], wanted) < 0
    cleaned, _ = clean(samples, output=output, protect_hz="340e3,460e3")
    assert decibels(cleaned[:, 0] - wanted) < 0.5


@pytest.mark.parametrize("share", [0.04, 0.6])
def test_a_protected_signal_alone_passes_bit_for_bit(share):
    fade = np.clip(np.minimum(np.arange(COUNT), np.arange(COUNT)[::-1]) / 5000, 0, 1)
    samples = (noise(0, COUNT, 2) + (fade * strong_signal(share))[:, None]).astype(np.complex64)
    reach = share * RATE / 2 + 15e3
    np.testing.assert_array_equal(clean(samples, protect_hz=(4e5 - reach, 4e5 + reach))[0], samples)


def test_a_band_of_a_real_stream():
    wanted = strong_signal().real
    samples = noise(0, COUNT).real + wanted + tone(COUNT, 9e5, 40).real
    cleaned, _ = clean(samples[:, None], StreamInfo(RATE, 1, real=True), protect_hz=(340e3, 460e3))
    assert decibels(cleaned[:, 0] - wanted) < -2.5


@pytest.mark.parametrize(("error_deg", "jammers"), [(0, 2), (2, 2), (2, 0)])
def test_a_protected_direction_passes_even_if_slightly_wrong(error_deg, jammers):
    wanted = 10 * noise(9, COUNT)
    response = phases(3, 5) * np.exp(1j * np.pi * np.arange(5) * np.sin(np.radians(30)))
    samples = jammed(5, jammers, COUNT) + np.outer(wanted, response)
    assert snr_db(clean(samples, ARRAY, output="one")[0][:, 0], wanted) < 0
    output = clean(samples, ARRAY, output="one", protect_direction=(30 + error_deg, 0))[0][:, 0]
    assert snr_db(output, wanted) > 17
    assert decibels(output) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("info", "settings", "message"),
    [
        (ARRAY, {"protect_hz": "1e3"}, "pairs of edges"),
        (ARRAY, {"protect_hz": "2e3,1e3"}, "pairs of edges"),
        (ARRAY, {"protect_hz": "433e6,434e6"}, "not radio frequencies"),
        (ARRAY, {"protect_direction": "10,100"}, "elevation from -90 to 90"),
        (StreamInfo(RATE, 5), {"protect_direction": "10"}, "antennas' positions"),
        (StreamInfo(RATE, 1), {"protect_direction": "10"}, "two antennas or more"),
        (
            StreamInfo(RATE, 5, centre_hz=1e9, geometry=Geometry(POSITIONS)),
            {"protect_direction": "10"},
            "phase",
        ),
    ],
)
def test_what_cannot_be_protected_is_refused(info, settings, message):
    with pytest.raises(InputError, match=message):
        clean(noise(0, 10, info.channels), info, **settings)
