"""What the emulator of IEEE 802.15.4 traffic can be asked for."""

from typing import Self

from pydantic import model_validator

from receiver.limits import MAX_PACKET_ANTENNAS
from receiver.settings import Settings, setting
from receiver.signals.emulation import Preset
from receiver.signals.ieee802154.standard import CHANNEL_SPACING_HZ, CHANNELS, CHIP_RATE, LONGEST, SHORTEST


def _power(what: str) -> float | None:
    return setting(None, f"Power of {what} over a frame's; none is off", unit="dB", live=True, ge=-40, le=60)


class PacketScenario(Settings):
    antennas: int = setting(1, "Antennas, on a line, half a wavelength apart", ge=1, le=MAX_PACKET_ANTENNAS)
    sample_rate: float = setting(4e6, "Samples a second", unit="Hz", ge=CHIP_RATE, le=100e6)
    channels: int = setting(1, "Neighbouring channels with traffic, from 11 up", ge=1, le=len(CHANNELS))
    snr_db: float = setting(25.0, "Ec/N0 of a frame on each antenna", unit="dB", live=True, ge=-20, le=80)
    load: float = setting(
        0.5, "Share of the time for which a channel carries frames", live=True, ge=0, le=0.9
    )
    shortest: int = setting(10, "Shortest packet", unit="bytes", live=True, ge=SHORTEST, le=LONGEST)
    longest: int = setting(LONGEST, "Longest packet", unit="bytes", live=True, ge=SHORTEST, le=LONGEST)
    ppm: float = setting(
        40.0, "Most error of each radio's crystal, the receiver's too", live=True, ge=0, le=50
    )
    ble_db: float | None = _power("Bluetooth LE packets")
    tone_db: float | None = _power("bursts of a tone")
    wifi_db: float | None = _power("Wi-Fi-like noise, in 2 MHz,")
    ofdm_db: float | None = _power("Wi-Fi's OFDM packets, in 2 MHz,")
    other_db: float | None = _power("a second network's frames")
    interference_load: float = setting(
        0.4, "Share of the time for which each kind of interference is on", live=True, ge=0, le=1
    )
    echo_db: float | None = setting(
        None,
        "Power of each burst's echoes over its direct path; none is off",
        unit="dB",
        live=True,
        ge=-40,
        le=20,
    )
    echo_ns: float = setting(500.0, "Longest delay of an echo", unit="ns", live=True, ge=0, le=5000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shortest > self.longest:
            raise ValueError(f"shortest ({self.shortest}) must not exceed longest ({self.longest})")
        needed = (self.channels - 1) * CHANNEL_SPACING_HZ + CHIP_RATE
        if self.sample_rate < needed:
            raise ValueError(f"{self.channels} channels need a sample_rate of {needed / 1e6:g}e6 or more")
        return self


PRESETS = {
    "zigbee": Preset(
        "IEEE 802.15.4 packets on two antennas, under Bluetooth, tones, Wi-Fi and a second network",
        {
            "antennas": 2,
            "ble_db": 12,
            "tone_db": 12,
            "wifi_db": 10,
            "other_db": 0,
            "interference_load": 0.15,
        },
        compare=("correlator",),
    ),
    "zigbee-ble": Preset(
        "IEEE 802.15.4 packets on one antenna, under Bluetooth 12 dB stronger",
        {"ble_db": 12},
        ("correlator",),
    ),
}
