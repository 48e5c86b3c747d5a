"""What the UMTS emulator is asked to produce."""

from receiver.settings import Settings, setting
from receiver.signals.emulation import Preset


class UmtsScenario(Settings):
    """Cells of the test network 001-01 around a line of antennas half a wavelength apart."""

    cells: int = setting(8, "Cells on the air", live=True, ge=0, le=32)
    antennas: int = setting(1, "Antennas, J", ge=1, le=8)
    snr_db: float = setting(
        30.0, "The strongest cell's pilot over the noise", unit="dB", live=True, ge=-40, le=70
    )
    step_db: float = setting(
        4.0, "How much weaker each cell is than the one before", unit="dB", live=True, ge=0, le=60
    )
    load: float = setting(
        0.5, "Mean share of a cell's full power that its traffic takes; cells differ", live=True, ge=0, le=0.8
    )
    paths: int = setting(3, "Paths from each cell, each 4 dB under the one before", ge=1, le=8)
    delay_spread: float = setting(6.0, "Latest path after the first", unit="chips", ge=0, le=100)
    doppler_hz: float = setting(3.0, "Largest Doppler shift of the fading", unit="Hz", ge=0, le=500)
    rice_db: float = setting(6.0, "Each path's steady part over its fading part", unit="dB", ge=-60, le=60)
    sample_rate: float = setting(7.68e6, "Complex samples a second", unit="Hz", ge=4.7e6, le=40e6)
    clock_ppm: float = setting(
        0.0, "How fast the crystal of the tuner and sampler runs", unit="ppm", ge=-60, le=60
    )


PRESETS = {
    "umts": Preset(
        "Eight fading UMTS cells on one antenna, each 4 dB under the last; it runs slower than real time",
        {},
        compare=("rake",),
    )
}
