"""What a real radio does to a chip stream. The defaults do nothing."""

from typing import Literal

from receiver.settings import Settings, setting


class ImpairmentSettings(Settings):
    samples_per_chip: float = setting(1.0, "Sample rate over chip rate; need not be whole", ge=1, le=256)
    pulse: Literal["rect", "rrc"] = setting("rect", "Chip pulse: rectangular or root raised cosine")
    rolloff: float = setting(0.22, "Excess bandwidth of the rrc pulse", ge=0, le=1)
    carrier_offset: float = setting(
        0.0, "Carrier frequency error", unit="fraction of the symbol rate", ge=-1, le=1
    )
    carrier_drift: float = setting(
        0.0, "Change of carrier_offset in each symbol", unit="fraction of the symbol rate", ge=-1e-3, le=1e-3
    )
    clock_ppm: float = setting(0.0, "How fast the receiver's sample clock runs", unit="ppm", ge=-1e3, le=1e3)
    start_delay: float = setting(0.0, "Noise before the first frame", unit="chips", ge=0, le=1e6)
    dc_offset: float = setting(0.0, "Constant added to each sample, over one user's RMS level", ge=0, le=1e3)
    bursts: bool = setting(
        False, "Send frames at random times, each with its own channel, and offsets up to those given"
    )
    burst_gap: int = setting(400, "Mean pause between bursts", unit="symbols", ge=0, le=10**9)
    strangers: int = setting(
        0, "Interferers of a burst link, with their own codes, clocks and carriers", live=True, ge=0, le=16
    )
    stranger_db: float = setting(
        10.0, "Power of each stranger over the wanted user", unit="dB", live=True, ge=-60, le=60
    )
    own_clocks: bool = setting(
        False, "Give each user its own frame start, and its own carrier and clock up to those given"
    )
    long_codes: bool = setting(False, "Scramble each user's chips with a long code of its own")
    pilot_channel: bool = setting(False, "Send each user's known symbols beside its data, on a second code")
    speed: float = setting(0.0, "How fast the two ends close, for sound in water", unit="m/s", ge=-15, le=15)
    swell: float = setting(0.0, "Amplitude of the swing in that speed", unit="m/s", ge=0, le=15)
    swell_seconds: float = setting(6.0, "Period of that swing", unit="s", ge=0.1, le=1e4)
    sound_hz: float = setting(48e3, "Carrier of the sound, where the ends move", unit="Hz", ge=1, le=1e6)

    @property
    def moves(self) -> bool:
        return bool(self.speed or self.swell)

    @property
    def apart(self) -> bool:
        """Whether each user is emulated as a transmitter of its own, and received as a track."""
        return self.own_clocks or self.long_codes or self.pilot_channel or self.moves

    @property
    def impaired(self) -> bool:
        """Whether the stream differs from aligned chips, and so needs the synchronising front end."""
        offsets = (self.carrier_offset, self.carrier_drift, self.clock_ppm, self.start_delay, self.dc_offset)
        return self.samples_per_chip != 1 or self.pulse != "rect" or any(offsets) or self.bursts or self.apart
