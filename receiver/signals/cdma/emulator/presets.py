"""Named scenarios."""

from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.emulation import Preset

_SLOW = Scenario(users=12, gain=16, antennas=2, ebn0_db=8.0, doppler=1e-4)

REFERENCE: dict[str, Scenario] = {
    "slow": _SLOW,
    "fast": _SLOW.changed({"doppler": 5e-4}),
    "fast-pilots": _SLOW.changed({"doppler": 5e-4, "pilot_every": 20}),
    "large": Scenario(users=20, gain=31, antennas=3, ebn0_db=5.0, doppler=3e-4),
}


PRESETS: dict[str, Preset] = {
    "convergence": Preset(
        "The paper's convergence experiment, averaged over repeated starts",
        {"users": 12, "antennas": 2, "ebn0_db": 8.0, "doppler": 1e-4, "frame_symbols": 600},
        ("rls", "mswf", "avf", "mmse"),
        settings={"fresh_starts": True},
    ),
    "demo": Preset(
        "A busy cell with a weak wanted user, in which the detectors differ plainly",
        {"users": 16, "ebn0_db": 2.0, "interferer_db": 6.0, "pilot_every": 20},
        ("rake", "mswf", "multiuser", "mmse"),
    ),
    "fast-fading": Preset(
        "Fast fading, with a pilot every 20 symbols",
        {"users": 12, "antennas": 2, "ebn0_db": 8.0, "doppler": 5e-4, "pilot_every": 20},
        ("jio-paths", "multiuser", "mmse"),
    ),
    "moving-jammer": Preset(
        "A jammer 20 dB over the input sweeps across the array, and the null follows it",
        {"jammer_db": 20.0, "jammer_angle": 150.0, "jammer_sweep": -4.0, "pilot_every": 20},
        ("rake", "jio-paths", "mmse"),
    ),
    "overloaded": Preset(
        "An overloaded cell: 24 users share 16 chips, at half the usual pace",
        {"users": 24, "antennas": 3, "chip_rate": 32e3},
        ("rake", "multiuser", "mmse"),
    ),
    "uplink": Preset(
        "Eight users of unequal power, each with its own frame start, carrier and clock",
        {
            **{"own_clocks": True, "carrier_offset": 0.015, "clock_ppm": 20, "power_spread_db": 4.0},
            **{"antennas": 2, "ebn0_db": 6.0, "frame_symbols": 1000, "fractional_delays": True},
        },
        ("multiuser",),
        wanted="all",
    ),
    "bursts": Preset(
        "Short bursts, each with its own channel and carrier, under a stranger 10 dB stronger",
        {
            **{"bursts": True, "frame_symbols": 300, "training_symbols": 48, "strangers": 1},
            **{"users": 1, "antennas": 3, "delay_span": 5, "fading": "none", "fractional_delays": True},
            **{"samples_per_chip": 2, "pulse": "rrc", "carrier_offset": 0.2, "clock_ppm": 40},
            **{"ebn0_db": 8.0, "chip_rate": 32e3},
        },
        ("rake", "jio-paths"),
    ),
}
