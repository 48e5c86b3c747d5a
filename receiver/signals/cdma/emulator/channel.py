"""The true channel: every path of every user, the noise level and the jammer."""

from typing import Any, NamedTuple

import numpy as np

from receiver.emulator.fading import RAYS, draw_rays, fade, no_cubics
from receiver.link.codes import family_members, family_size, make_codes, seeded_generator
from receiver.link.modulation import BITS_PER_SYMBOL
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.traffic import Traffic, draw_traffic

WIDEST_ANGLE = 120.0
_CODES, _POWERS, _GEOMETRY, _FADING = range(4)


class Ramp(NamedTuple):
    """A quantity that is `value` at symbol `origin` and grows by `slope` each symbol."""

    origin: int
    value: float
    slope: float

    def at(self, symbol: Any) -> Any:
        return self.value + self.slope * (symbol - self.origin)

    def bent(self, symbol: int, slope: float) -> "Ramp":
        """Carry on from `symbol` with another slope."""
        return self if slope == self.slope else Ramp(symbol, float(self.at(symbol)), slope)


class Channel(NamedTuple):
    """K users with P paths each. `traffic` has the keys of the data and the noise, for the single-user bound.

    `codes` is (K, N) with unit energy. `amplitudes` (root mean power), `delays` (chips) and `angles`
    (degrees from the array's axis) are (K, P). `rays` and `fading_time` are what `fade` takes.
    Powers are per chip and antenna; `jammer_power` is 0 without a jammer. If `impaired`, a radio's
    offsets follow this channel, so it does not describe the received vectors.
    """

    antennas: int
    delay_span: int
    codes: np.ndarray
    amplitudes: np.ndarray
    delays: np.ndarray
    angles: np.ndarray
    rays: np.ndarray
    fading_time: Ramp
    noise_power: float
    jammer_power: float
    jammer_angle: Ramp
    impaired: bool
    traffic: Traffic

    def with_user_first(self, user: int) -> "Channel":
        """The same channel, renumbered so that `user` is the wanted one."""
        users = len(self.codes)
        if user >= users:
            # A user who has left the cell is one without power.
            gone = self.with_user_first(users - 1)
            amplitudes = np.concatenate([0 * gone.amplitudes[:1], gone.amplitudes])
            return gone.pick_users([0, *range(users)])._replace(amplitudes=amplitudes)
        order = [user, *range(user), *range(user + 1, users)]
        return self.pick_users(order)

    def pick_users(self, order: list[int]) -> "Channel":
        """The same channel with these users alone, in this order."""
        by_user = {name: getattr(self, name)[order] for name in ("codes", "amplitudes", "delays", "angles")}
        rays = self.rays.reshape(len(self.codes), -1)[order].reshape(-1, *self.rays.shape[1:])
        traffic = self.traffic._replace(user_keys=self.traffic.user_keys[order])
        return self._replace(**by_user, rays=rays, traffic=traffic)

    def gains(self, symbols: np.ndarray) -> np.ndarray:
        """(n, K, P) complex gains at n rising symbol indices, amplitudes included; 0 before symbol 0."""
        count = len(symbols)
        parts = np.empty((len(self.rays), 2, count), np.float32)
        fade(self.rays, self.fading_time.at(symbols), no_cubics(len(self.rays)), parts)
        unit = (parts[:, 0] + 1j * parts[:, 1]) * (symbols >= 0)
        return unit.T.reshape(count, *self.amplitudes.shape) * self.amplitudes

    def waveforms(self) -> np.ndarray:
        """(K, P, M): each code as its path delays it.

        A rectangular chip that arrives between two sampling instants is shared between them.
        The two taps have unit energy together, so that Eb/N0 keeps its meaning.
        """
        users, gain = self.codes.shape
        whole = np.floor(self.delays).astype(int)
        late = (self.delays - whole)[..., None]
        padded = np.zeros((users, gain + 2))
        padded[:, 1:-1] = self.codes
        shared = ((1 - late) * padded[:, None, 1:] + late * padded[:, None, :-1]) / np.hypot(1 - late, late)
        placed = np.zeros((*whole.shape, gain + self.delay_span))
        np.put_along_axis(placed, whole[..., None] + np.arange(gain + 1), shared, axis=2)
        return placed[..., :-1]

    def steering(self, degrees: Any) -> np.ndarray:
        """(..., J): the array's response to arrivals from `degrees`."""
        return np.exp(-1j * np.pi * np.cos(np.radians(degrees))[..., None] * np.arange(self.antennas))

    def directions(self, symbol: int) -> dict[str, Any]:
        """Where everything arrives from, as plain data. `power_db` is each path's power at `symbol`."""
        powers = 10 * np.log10(np.abs(self.gains(np.array([symbol]))[0]) ** 2 + 1e-30)
        paths = [
            {"angle": angle, "delay": delay, "power_db": power}
            for angle, delay, power in np.stack([self.angles, self.delays, powers], 2).reshape(-1, 3).tolist()
        ]
        wanted = self.angles.shape[1]
        jammer = abs((float(self.jammer_angle.at(symbol)) + 180) % 360 - 180) if self.jammer_power else None
        return {"wanted": paths[:wanted], "others": paths[wanted:], "jammer": jammer}


def draw_channel(scenario: Scenario, seed: int) -> Channel:
    """Each kind of draw has its own stream and is made user by user, so more users change no earlier one."""
    users, paths = scenario.users, scenario.paths
    power_db = scenario.power_spread_db * seeded_generator(seed, _POWERS).standard_normal(users)
    power_db += scenario.interferer_db
    power_db[0] = 0.0
    profile = 10 ** (-scenario.path_decay_db * np.arange(paths) / 10)
    powers = 10 ** (power_db[:, None] / 10) * profile / profile.sum()
    geometry = seeded_generator(seed, _GEOMETRY).random((3 * users, paths)).reshape(users, 3, paths)
    rays = draw_rays(seeded_generator(seed, _FADING).random((users * paths, RAYS + 1)))
    if scenario.fading == "none":
        rays = rays[:, :, :1] * [[0.0], [1.0]]
    noise_power = 10 ** (-scenario.ebn0_db / 10) / BITS_PER_SYMBOL[scenario.modulation]
    input_power = float(powers.sum()) / scenario.gain + noise_power
    return Channel(
        antennas=scenario.antennas,
        delay_span=scenario.delay_span,
        codes=_draw_codes(scenario, seed) / np.sqrt(scenario.gain),
        amplitudes=np.sqrt(powers),
        delays=_delays(scenario, geometry[:, 0], geometry[:, 1]),
        angles=WIDEST_ANGLE * geometry[:, 2],
        rays=np.ascontiguousarray(rays),
        fading_time=Ramp(0, 0.0, scenario.doppler),
        noise_power=noise_power,
        jammer_power=0.0 if scenario.jammer_db is None else input_power * 10 ** (scenario.jammer_db / 10),
        jammer_angle=Ramp(0, scenario.jammer_angle, scenario.jammer_sweep / scenario.symbol_rate),
        impaired=scenario.impaired,
        traffic=draw_traffic(scenario, seed),
    )


def _draw_codes(scenario: Scenario, seed: int) -> np.ndarray:
    family, gain = scenario.code_family, scenario.gain
    if family == "random":
        return make_codes(family, scenario.users, gain, seed)
    numbers = seeded_generator(seed, _CODES).permutation(family_size(family, gain))
    return family_members(family, gain, numbers[: scenario.users])


def _delays(scenario: Scenario, steps: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Steps of 1 or 2 chips from 0; steps of 2 stop once the span has no chip to spare."""
    spare = max(scenario.delay_span - scenario.paths - scenario.fractional_delays, 0)
    long_steps = steps < 0.5
    long_steps[:, 0] = False
    delays = np.arange(scenario.paths) + np.minimum(np.cumsum(long_steps, axis=1), spare)
    return np.minimum(delays + fractions * scenario.fractional_delays, scenario.delay_span - 1.0)
