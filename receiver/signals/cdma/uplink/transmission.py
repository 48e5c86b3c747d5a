"""One transmitter from its first frame to its last: its carrier, timing, taps and symbols."""

import math

import numpy as np

from receiver.signals.cdma.uplink import carrier, taps
from receiver.signals.cdma.uplink.acquisition import Candidate
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.replica import Replica, Residual, unit
from receiver.signals.cdma.uplink.strangers import MOST_FINGERS, GeneralisedRake
from receiver.signals.cdma.uplink.symbols import Symbols

# Another loop bandwidth is taken if it predicts the phases better by this much.
_BETTER_LOOP = 3.0
# The deviation of an unknown time scale, and of its change in a cell: of a crystal, and of motion that no
# carrier shows.
_CRYSTAL, _MOTION = (40e-6, 0.04e-6), (1000e-6, 30e-6)
# No correction moves a cell by more than this many chips at once, since it must stay linear.
_LARGEST_SHIFT = 0.3
# The taps are fitted over about so many cells, of which at least so many are final.
_USUAL_CELLS, _FEWEST_PAST_CELLS = 96, 16
# The symbols over which the levels of a transmitter's codes are averaged.
_LEVEL_MEMORY = 4096


class Transmission:
    """Its `open` symbols, from number `first` on, are whole cells and may still be revised.

    Symbol 0 lies at sample `start`, and it sends none from number `stop` on. `pace` is the samples by
    which a symbol's lag exceeds the last one's. `taps` has a row for each open cell, and `levels` the
    amplitude of each code.
    """

    def __init__(self, plan: Plan, found: Candidate, residual: Residual) -> None:
        self._plan, self.users = plan, found.users
        self.first, self.stop = 0, plan.frame.symbols if plan.description.bursts else math.inf
        frequency, count = math.tau * found.frequency, len(plan.training)
        self.pace = plan.period * (1 + found.stretch) + plan.tie * frequency
        self._next_lag, self._clock = found.position, _MOTION if plan.in_sound and not plan.tie else _CRYSTAL
        self._clock_variance = (self._clock[0] * plan.period) ** 2
        # Sound's carrier bends with the swell: 0.5 m/s^2 in water changes the time scale by 300 ppm a second.
        drift = (
            3e-4 / plan.description.symbol_rate * plan.period / abs(plan.tie)
            if plan.tie
            else 3e-6 * (1 + 30 * plan.in_sound)
        )
        self._states = carrier.starting(frequency, (0.3, 0.5 / count, drift))[None]
        self._loop, self._width = (4 if plan.in_sound else 1), len(taps.WIDTHS) - 2
        self._clock_information = 0.0
        self._noise, self.levels = 1.5, np.ones((len(self.users), 1), np.float32)
        self._energies = np.zeros(len(self.users))
        gram = plan.gram(self.users)
        self._unmix = np.linalg.inv(gram + 0.05 * np.eye(len(gram))).astype(np.complex64)
        self._rakes: list[GeneralisedRake] = []
        if plan.has_short_codes and plan.link.antennas * len(gram) <= MOST_FINGERS:
            self._rakes = [GeneralisedRake(plan.gram((user,)), plan.link.antennas) for user in self.users]
        self.taps = self._measured = np.zeros((0, plan.link.antennas, len(gram)), np.complex64)
        self._weights, self._ahead = np.zeros(0), np.zeros(self.taps.shape[1:], np.complex64)
        self._replicas: list[tuple[int, list[Replica]]] = []
        self.open = self._predicted(0, 0)
        self._learn_training(residual)
        self.start = float(self.positions[0])

    @property
    def end(self) -> int:
        return self.first + len(self.open.lags)

    @property
    def positions(self) -> np.ndarray:
        return self.open.lags - self._plan.tie * self.open.phases

    @property
    def frontier(self) -> float:
        """The sample of the first symbol that is not yet open."""
        return float(self._next_lag - self._plan.tie * self._states[-1, 0])

    @property
    def frequency(self) -> float:
        """Radians a symbol, lately."""
        return float(self._states[len(self._states) // 2 :, 1].mean())

    @property
    def period(self) -> float:
        """Samples a symbol, lately."""
        return self.pace - self._plan.tie * self.frequency

    @property
    def power(self) -> float:
        return float(np.vdot(self._ahead, self._ahead).real)

    @property
    def steadiness(self) -> float:
        """About how many symbols its channel stays the same for."""
        return min(taps.WIDTHS[self._width] * self._plan.cell, 3 / float(carrier.BANDWIDTHS[self._loop]))

    @property
    def stretches(self) -> np.ndarray:
        """The share by which its symbols are longer than nominal, at each open cell."""
        return (self.pace - self._plan.tie * self._states[:, 1]) / self._plan.period - 1

    def subtract(self, residual: Residual) -> None:
        """Take the open symbols from a residual that holds them still."""
        self._replicas = []
        if len(self.taps):
            self._replicas = [(0, self._replicas_of(self.open, self.first, self.taps))]
            self._place(residual, self._replicas[0][1], self.open)

    def withdraw(self, residual: Residual) -> None:
        for _, replicas in self._replicas:
            for replica in replicas:
                replica.place(residual, 0 * replica.values)
        self._replicas = []

    def extend(self, residual: Residual, until: float) -> None:
        """Open the symbols up to sample `until`, in strides over which the taps can be foreseen."""
        plan = self._plan
        while self.frontier < until and self.end < self.stop:
            foreseen = min(taps.FORESEEN[self._width], 2 * len(self._measured), plan.stride / plan.cell)
            left = min((until - self.frontier) / plan.period, self.stop - self.end) / plan.cell
            cells, opened = max(1, min(math.floor(foreseen), math.ceil(left))), len(self.open.lags)
            fresh = self._predicted(self.end, cells * plan.cell)
            held = self._ahead[None].repeat(cells, axis=0)
            replicas = self._replicas_of(fresh, self.end, held)
            fresh, states = self._detect(residual, replicas, fresh, self.end, self._states[-1], True)
            self.open, self._states = self.open.joined(fresh), np.concatenate([self._states, states[1:]])
            self._replicas.append((opened, replicas))
            self._next_lag += cells * plan.cell * self.pace
            self.taps = np.concatenate([self.taps, held])
            self._measured = np.concatenate([self._measured, held])
            self._weights = np.concatenate([self._weights, np.zeros(cells)])
            if cells < left:
                self._measure(residual, self._replicas[-1:])
                self._fit(residual)

    def revise(self, residual: Residual, tries_loops: bool = False) -> float:
        """Fit the taps and the timing anew, and decide again. Returns how much the replica changed."""
        if not len(self.taps):
            return 0.0
        before = self.open.soft
        self._measure(residual, self._replicas)
        self.taps = self._fit(residual)
        self.withdraw(residual)
        self.subtract(residual)
        replicas = self._replicas[0][1]
        self.open, self._states = self._detect(
            residual, replicas, self.open, self.first, self._states[0], tries_loops
        )
        return float(np.mean(np.abs(self.open.soft - before) ** 2 * np.minimum(self.open.snrs, 100)))

    def reopen(self, residual: Residual, position: float) -> None:
        """Forget what was decided from this sample on, since a transmitter that was not known spoilt it."""
        plan = self._plan
        kept = max(int(np.searchsorted(self.positions, position)), len(plan.training) - self.first, 1)
        cells = math.ceil(kept / plan.cell)
        if dropped := max(len(self.taps) - cells, 0):
            self.withdraw(residual)
            self._next_lag = float(self.open.lags[cells * plan.cell])
            self.open, self._states = self.open.part(0, cells * plan.cell), self._states[: cells + 1]
            self.taps, self._measured = self.taps[:cells], self._measured[:-dropped]
            self._weights = self._weights[:-dropped]
            self.subtract(residual)
        self.revise(residual)

    def cut_off(self, residual: Residual, stop: int) -> None:
        """It has sent nothing from symbol `stop` on."""
        self.withdraw(residual)
        self.stop = stop
        self.open.soft[:, max(stop - self.first, 0) :] = 0
        self.subtract(residual)

    def add_to(self, planes: np.ndarray, first: int, count: int, code: int | None = None) -> None:
        """Give the first `count` open symbols back to these samples, or take them if `count` is negative."""
        for opened, replicas in self._replicas:
            for replica in replicas if code is None else replicas[code : code + 1]:
                taken = opened + np.arange(len(replica.values)) < abs(count)
                replica.subtract(planes, first, replica.values * taken * np.float32(-np.sign(count)))

    def close(self, count: int) -> None:
        """The first `count` open symbols, which are whole cells, are final."""
        cells, self._replicas = count // self._plan.cell, []
        self.open, self.first = self.open.part(count), self.first + count
        self.taps, self._states = self.taps[cells:], self._states[cells:]
        kept = max(len(self.taps) + _FEWEST_PAST_CELLS, _USUAL_CELLS - cells)
        self._measured, self._weights = self._measured[-kept:], self._weights[-kept:]
        self._clock_variance /= 1 + self._clock_variance * self._clock_information * cells
        self._clock_variance += cells * (self._clock[1] * self._plan.period) ** 2

    def _learn_training(self, residual: Residual) -> None:
        plan = self._plan
        cells = math.ceil(len(plan.training) / plan.cell)
        self.open = self._predicted(0, cells * plan.cell)
        self.open.soft[:] = self.open.known * self._usable(residual, self.open, 0)
        self.open.presence[:] = np.abs(self.open.soft) ** 2
        self._next_lag += cells * plan.cell * self.pace
        self.taps = self._measured = np.zeros((cells, *self._ahead.shape), np.complex64)
        self._weights = np.zeros(cells)
        self.subtract(residual)
        self.revise(residual)
        residual.measure()
        self.revise(residual)

    def _predicted(self, first: int, count: int) -> Symbols:
        (phase, frequency, drift), times = self._states[-1, :3], np.arange(count)
        known = np.ascontiguousarray(self._plan.frame.known(first, count).T[list(self.users)], np.complex64)
        phases, real = phase + times * (frequency + drift / 2 * times), np.zeros(known.shape, np.float32)
        return Symbols(
            self._next_lag + self.pace * times, phases, known, 0 * known, real, 0 * known, real.copy()
        )

    def _replicas_of(self, symbols: Symbols, first: int, cells: np.ndarray) -> list[Replica]:
        plan, numbers = self._plan, first + np.arange(len(symbols.lags))
        positions, frequency = symbols.lags - plan.tie * symbols.phases, self.frequency / self.period
        return [Replica(plan, plan.chips(user, numbers), positions, frequency, cells) for user in self.users]

    def _place(self, residual: Residual, replicas: list[Replica], symbols: Symbols) -> None:
        for replica, values in zip(replicas, symbols.soft * self.levels * unit(symbols.phases), strict=True):
            replica.place(residual, values)

    def _usable(self, residual: Residual, symbols: Symbols, first: int) -> np.ndarray:
        """(n,): whether a symbol was sent, and most of it is in the samples."""
        plan = self._plan
        usable = first + np.arange(len(symbols.lags)) < self.stop
        middles = symbols.lags - plan.tie * symbols.phases + plan.per_chip * (plan.gain + plan.span - 2) / 2
        for start, stop in residual.holes:
            usable &= (middles < start) | (middles > stop)
        return usable

    def _detect(
        self, residual: Residual, replicas: list[Replica], symbols: Symbols, first: int, state: np.ndarray,
        tries_loops: bool,
    ) -> tuple[Symbols, np.ndarray]:  # fmt: skip
        """Match, follow the carrier from `state`, decide and subtract. Also returns each cell's state."""
        plan, usable = self._plan, self._usable(residual, symbols, first)
        rakes = list(zip(self._rakes, replicas, strict=True)) if residual.coloured and self._rakes else []
        matched = [rake.match(replica, residual) for rake, replica in rakes]
        outputs, white = map(
            np.array, zip(*matched or [each.match(residual) for each in replicas], strict=True)
        )
        white *= usable
        if len(replicas) > 1:
            self._weigh_codes(outputs, white)
        outputs, white = outputs / self.levels, white * self.levels**2
        snrs, bits = white / np.float32(self._noise), plan.link.bits_per_symbol
        known, trials = np.ascontiguousarray(symbols.known), []
        for loop in range(
            max(self._loop - tries_loops, 0), min(self._loop + tries_loops + 1, len(carrier.BANDWIDTHS))
        ):
            states, phases = np.empty((len(usable) // plan.cell + 1, carrier.STATE)), np.empty(len(usable))
            states[0], steps = state, np.empty((len(usable), 5))
            fit = carrier.follow(
                outputs, snrs, known, bits, carrier.BANDWIDTHS[loop], plan.cell, states, phases, steps
            )
            trials.append((fit + _BETTER_LOOP * (loop == self._loop), loop, states, phases))
        _, self._loop, states, phases = max(trials, key=lambda trial: trial[0])
        estimates = outputs * unit(-phases)
        soft, presence = carrier.decide(estimates, snrs, known, bits)
        symbols = Symbols(symbols.lags, phases, known, estimates, snrs, soft * usable, presence * usable)
        self._place(residual, replicas, symbols)
        for rake, replica in rakes:
            rake.learn(replica, usable)
        if count := np.count_nonzero(white):
            # What the estimates scatter by, against what white noise of the residual's power would give.
            errors = white * (np.abs(estimates - soft) ** 2 + presence - np.abs(soft) ** 2)
            self._noise += (
                (min(max(float(errors.sum()) / count, 0.1), 100) - self._noise) * count / (count + 32)
            )
        return symbols, states

    def _weigh_codes(self, outputs: np.ndarray, white: np.ndarray) -> None:
        """Measure each code's level against that of the one that has the most known symbols."""
        keep = math.exp(-outputs.shape[1] / _LEVEL_MEMORY)
        self._energies = keep * self._energies + np.sum(
            white * np.abs(outputs) ** 2 - self._noise * (white > 0), 1
        )
        teacher = np.count_nonzero(self._plan.training[:, self.users], axis=0).argmax()
        ratios = self._energies / max(self._energies[teacher], 1e-9)
        self.levels = np.sqrt(np.clip(ratios, 1e-3, 1e3)).astype(np.float32)[:, None]
        self.levels[teacher] = 1

    def _measure(self, residual: Residual, parts: list[tuple[int, list[Replica]]]) -> None:
        """Take a step of least squares from each cell's taps towards what its samples show."""
        plan, past = self._plan, len(self._measured) - len(self.taps)
        for opened, replicas in parts:
            symbols = self.open.part(opened, opened + len(replicas[0].values))
            cells = slice(opened // plan.cell, (opened + len(symbols.lags)) // plan.cell)
            sums = sum(replica.correlate(residual, replica.values) for replica in replicas)
            certain, sent = (
                (each * self.levels**2).sum(axis=0).reshape(-1, plan.cell).sum(axis=1)
                for each in (np.abs(symbols.soft) ** 2, symbols.presence)
            )
            # A doubtful symbol leaves part of itself in the residual, and follows the noise along the taps.
            errors = sums @ self._unmix - np.maximum(sent - certain, 0)[:, None, None] * self.taps[cells]
            held = slice(past + cells.start, past + cells.stop)
            self._measured[held] = self.taps[cells] + errors / np.maximum(certain, 0.1)[:, None, None]
            chunks = residual.chunks(symbols.lags[:: plan.cell] - plan.tie * symbols.phases[:: plan.cell])
            self._weights[held] = certain / residual.powers[chunks]

    def _fit(self, residual: Residual) -> np.ndarray:
        """Correct the timing, and return the smoothed taps of the open cells."""
        plan, basis = self._plan, self._plan.basis
        chunks = residual.chunks(self.positions[:: plan.cell])
        inverse = np.mean(residual.inverses[chunks] * residual.powers[chunks, None, None], axis=0)
        whitener = np.linalg.cholesky(inverse).conj().T
        white, weights = whitener.astype(np.complex64) @ self._measured, self._weights / self._noise
        shifts = self._retime(white, weights)
        self._measured, white = (taps.delayed(each, -shifts, basis) for each in (self._measured, white))
        self.taps = taps.delayed(self.taps, -shifts[-len(self.taps) :], basis)
        smooth, ahead, self._width = taps.smoothed(white, weights, self._width)
        colour = np.linalg.inv(whitener).astype(np.complex64)
        self._ahead = colour @ ahead
        return colour @ smooth[-len(self.taps) :]

    def _retime(self, white: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Move the symbols after the paths. Returns the samples by which each measured cell is now later."""
        plan, count = self._plan, len(white)
        rate, information = taps.drift(white, weights, self._width, plan.basis)
        information *= plan.cell**2
        self._clock_information = information / count
        share = information * self._clock_variance / (1 + information * self._clock_variance)
        limit = 2 * _LARGEST_SHIFT * plan.per_chip / count
        rate = min(max(share * rate, -limit), limit)
        # Paths that fade in and out make the delay wander, so the power outside the span pulls it back.
        powers, delays = (
            taps.profile(white[-8:] * np.sqrt(weights[-8:, None, None]), plan.basis),
            plan.basis.delays,
        )
        pull = (powers[delays > plan.span - 0.5].sum() - powers[delays < -0.5].sum()) / (powers.sum() + 1e-30)
        cells = np.arange(count) - (count - 1) / 2
        shifts = rate * cells + 0.1 * plan.per_chip * float(pull)
        times = np.arange(len(self.open.lags) + 1) - (plan.cell - 1) / 2
        moves = shifts[-len(self.taps)] + rate / plan.cell * times
        self.open = self.open._replace(lags=self.open.lags + moves[:-1])
        self._next_lag, self.pace = self._next_lag + float(moves[-1]), self.pace + rate / plan.cell
        return shifts
