"""What the emulator is asked to produce."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from receiver.emulator.scenario_file import FILE_VERSION as FILE_VERSION
from receiver.emulator.scenario_file import read_scenario
from receiver.errors import InputError
from receiver.limits import (
    MAX_ANTENNAS,
    MAX_FRAME_SYMBOLS,
    MAX_PATH_VALUES,
    MAX_TRAINING_VALUES,
    MAX_USERS,
    MAX_VECTOR_LENGTH,
    check_range,
)
from receiver.link.codes import CodeFamily, check_family
from receiver.link.modulation import Modulation
from receiver.link.shape import check_vector_length
from receiver.settings import Settings, setting
from receiver.signals.cdma.emulator.impairment_settings import ImpairmentSettings

# The scrambling of all users and their pilots must fit in one message.
_MOST_SCRAMBLED_USERS = 24


class Scenario(ImpairmentSettings):
    """A DS-CDMA uplink to a line of antennas half a wavelength apart."""

    users: int = setting(8, "Active users, K; the first is the wanted one", live=True, ge=1, le=MAX_USERS)
    gain: int = setting(16, "Spreading gain, N", unit="chips", ge=1, le=MAX_VECTOR_LENGTH)
    antennas: int = setting(4, "Antennas, J", ge=1, le=MAX_ANTENNAS)
    delay_span: int = setting(
        9, "Every path arrives within this span, L", unit="chips", ge=1, le=MAX_VECTOR_LENGTH
    )
    ebn0_db: float = setting(6.0, "Eb/N0 per antenna", unit="dB", live=True, ge=-60, le=120)
    doppler: float = setting(
        5e-5, "Largest Doppler shift times the symbol period, f_d T", live=True, ge=0, le=0.5
    )
    fading: Literal["clarke", "none"] = setting("clarke", "With none, each path keeps a fixed gain")
    chip_rate: float = setting(64e3, "Pace of the stream", unit="chip/s", ge=1, le=1e12)
    modulation: Modulation = setting("qpsk", "Every user's modulation")
    code_family: CodeFamily = setting("random", "Spreading codes")
    training_symbols: int = setting(
        200, "Known symbols that open each frame", unit="symbols", ge=0, le=MAX_FRAME_SYMBOLS
    )
    frame_symbols: int = setting(
        1700, "Frame length, training included", unit="symbols", ge=1, le=MAX_FRAME_SYMBOLS
    )
    pilot_every: int = setting(
        0, "Spacing of known symbols after the training; 0 for none", unit="symbols", ge=0, le=10**9
    )
    paths: int = setting(3, "Paths per user, each 1 or 2 chips after the last", ge=1, le=MAX_VECTOR_LENGTH)
    path_decay_db: float = setting(3.0, "How much weaker each path is than the last", unit="dB", ge=0, le=60)
    fractional_delays: bool = setting(False, "Let path delays fall between chips")
    power_spread_db: float = setting(
        1.5, "Deviation of the other users' log-normal powers", unit="dB", ge=0, le=20
    )
    interferer_db: float = setting(
        0.0, "Median power of the other users over the wanted one", unit="dB", live=True, ge=-60, le=60
    )
    known_users: int | None = setting(
        None, "Users whose codes and training the receiver has; none means all", ge=1, le=MAX_USERS
    )
    jammer_db: float | None = setting(
        None, "Wideband jammer's power over the input power per antenna", unit="dB", live=True, ge=-40, le=80
    )
    jammer_angle: float = setting(
        140.0, "Jammer's direction from the array's axis", unit="deg", live=True, ge=0, le=180
    )
    jammer_sweep: float = setting(
        0.0, "How fast the jammer moves, turning back at 0 and 180", unit="deg/s", live=True, ge=-1e6, le=1e6
    )

    @model_validator(mode="after")
    def _fit_and_check(self) -> Self:
        # Written past pydantic so that these stay unset, and are fitted again by `changed`.
        vars(self).update(self._fitted_defaults())
        check_vector_length(self.antennas, self.gain, self.delay_span)
        check_family(self.code_family, self.users, self.gain)
        if self.strangers and not (self.bursts or self.apart):
            raise InputError(
                "strangers need bursts = true or own_clocks = true; otherwise raise users or set jammer_db"
            )
        if self.pilot_channel:
            check_family(self.code_family, 2 * self.users, self.gain)
        if self.long_codes:
            check_range("users, with long_codes,", self.users, _MOST_SCRAMBLED_USERS)
        if self.moves and not self.chip_rate / 2 <= self.sound_hz <= 1e6 >= 5 * self.chip_rate:
            raise InputError(
                "motion needs a chip_rate of at most 200,000, and a sound_hz of at least half of it"
            )
        if self.paths > self.delay_span:
            raise InputError(f"{self.paths} paths need a delay_span of {self.paths} or more")
        if self.fractional_delays and self.delay_span < 2:
            raise InputError("fractional_delays needs a delay_span of 2 or more")
        if self.training_symbols > self.frame_symbols:
            raise InputError(
                f"training_symbols ({self.training_symbols}) exceeds frame_symbols ({self.frame_symbols})"
            )
        check_range("training_symbols * users", self.training_symbols * self.users, MAX_TRAINING_VALUES, 0)
        check_range(
            "users * paths * (gain + delay_span + antennas)",
            self.users * self.paths * (self.gain + self.delay_span + self.antennas),
            MAX_PATH_VALUES,
        )
        return self

    def _fitted_defaults(self) -> dict[str, Any]:
        """Defaults that give way to the settings that were chosen."""
        chosen, fitted = self.model_fields_set, dict[str, Any]()
        if self.apart:
            # One sample a chip cannot show users whose chips begin at different instants.
            fitted |= {
                key: value
                for key, value in {"samples_per_chip": 2.0, "pulse": "rrc"}.items()
                if key not in chosen
            }
        if "paths" not in chosen:
            fitted["paths"] = min(self.paths, self.delay_span)
        if "training_symbols" not in chosen and self.frame_symbols < 2 * self.training_symbols:
            fitted["training_symbols"] = self.frame_symbols // 2
        if "frame_symbols" not in chosen and "training_symbols" in chosen:
            data = self.frame_symbols - type(self).model_fields["training_symbols"].default
            fitted["frame_symbols"] = max(self.frame_symbols, self.training_symbols + data)
        return fitted

    @property
    def symbol_rate(self) -> float:
        return self.chip_rate / self.gain


def load_scenario(path: str | Path, kind: type[Settings] | None = None) -> dict[str, Any]:
    return read_scenario(path, kind or Scenario)
