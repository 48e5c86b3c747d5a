"""What every detector shares: input checks, levelling, the lock guard, resets and live settings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from receiver.detectors.core import guard as lock
from receiver.detectors.core.inputs import checked_known, checked_vectors
from receiver.detectors.core.level import GAIN, level_vectors, loading_scale, new_level, recentre_level
from receiver.detectors.core.settings import AUTO, FIXED_DEFAULTS, DetectorSettings, LeastSquaresSettings
from receiver.errors import InputError
from receiver.link.shape import Link
from receiver.rank.selector import RankSelector
from receiver.rank.settings import RankSettings

# Long input is levelled a slice at a time, so that it is still in the cache when the kernel reads it.
_SLICE_SAMPLES = 1 << 15


class Health(NamedTuple):
    """Whether the known symbols confirm the output; phase slips repaired; restarts of the filter."""

    locked: bool
    slips: int
    resets: int


class Batch(NamedTuple):
    """The arrays of one call of a kernel: C-contiguous, with a row for each symbol.

    `vectors` (n, JM) and `known` (n, K) are complex128 input. The vectors are finite, none is all zero,
    and they have about unit power per sample. The kernel fills `estimates`, (n,) complex128,
    or (n, users) if it serves several.
    `evidence` and `schedule` reach ranked kernels through their `RankPort`.
    """

    vectors: np.ndarray
    known: np.ndarray
    estimates: np.ndarray
    evidence: np.ndarray
    schedule: np.ndarray


class Detector(ABC):
    """Estimates the wanted user's symbols from space-time vectors. Build one with `make_detector`.

    A subclass supplies `reset`, `run` and `filter`, and keeps its state in plain data attributes.
    `wanted` lists the rows of `link.codes` whose symbols it estimates, and `guards` has a row for each.
    """

    Settings: ClassVar[type[DetectorSettings]] = DetectorSettings
    default_rule: ClassVar[str | None] = None
    is_bound: ClassVar[bool] = False
    restarts_when_lost: ClassVar[bool] = True
    # Whether `run` serves several wanted users at once. It is not inherited.
    shares_work: ClassVar[bool] = False

    def __init__(
        self, link: Link, settings: DetectorSettings | None = None, wanted: tuple[int, ...] = (0,)
    ) -> None:
        self.link, self.wanted = link, wanted
        self.settings: Any = self.Settings() if settings is None else settings
        self.selector: RankSelector | None = None
        guard = lock.new_guard(link.modulation, self._guarded(), self.restarts_when_lost)
        self.guards = np.tile(guard, (len(wanted), 1))
        self._level = new_level()
        self._resets = [0] * len(wanted)
        self._loading_scale = 1.0
        self._is_fresh = True
        self._check_settings(self.settings)
        self._configure()
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Create the adaptive state. Called before the first symbol, and after the guard's alarm."""

    @abstractmethod
    def run(self, batch: Batch) -> int:
        """Detect and adapt. Returns the symbols done: all, or up to the one that raised the alarm."""

    @abstractmethod
    def filter(self) -> np.ndarray:
        """(JM,) complex: the next raw output is `filter^H` times the next levelled vector."""

    def retune(self, previous: Any) -> None:  # noqa: B027
        """Bring the state in line with `settings`, which `update` has just changed from `previous`."""

    def skip(self, count: int) -> None:  # noqa: B027
        """Note that `count` silent vectors went by. They never reach `run`."""

    def reveal(self, channel: Any, symbol: int) -> None:
        """Tell a bound that the next vector is symbol `symbol` of this emulator channel."""
        raise InputError("only the bounds may be shown the true channel")

    @property
    def guard(self) -> np.ndarray:
        """The first wanted user's lock guard."""
        return self.guards[0]

    @property
    def input_gain(self) -> float:
        """The factor from input to levelled vectors, after the latest batch; 0 before any signal."""
        return float(self._level[GAIN])

    @property
    def loading(self) -> float:
        """The covariance's starting diagonal for `reset`: the `loading` setting, lightened under a jammer."""
        loading = self.settings.loading
        return (FIXED_DEFAULTS["loading"] if loading == AUTO else loading) * self._loading_scale

    @property
    def weights(self) -> np.ndarray:
        """(JM,) complex128: the equivalent linear filter, `x = weights^H r`, for the next vector."""
        scale = (self.input_gain or 1.0) * lock.guard_turn(self.guard).conjugate()
        return np.asarray(self.filter(), np.complex128) * scale

    @property
    def rank(self) -> int:
        return self.link.vector_length

    @property
    def useful_rank(self) -> int:
        """No higher rank would give another filter just now."""
        return self.rank

    @property
    def rank_capped(self) -> bool:
        """Whether `max_rank` keeps an automatic rank below what the signal needs."""
        return False

    def health(self) -> Health:
        return self.healths()[0]

    def healths(self) -> list[Health]:
        """One for each wanted user."""
        return [
            Health(bool(guard[lock.LOCKED]), int(guard[lock.SLIPS]), resets)
            for guard, resets in zip(self.guards, self._resets, strict=True)
        ]

    def process(self, r: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """Soft estimates, (n,) complex128, of the vectors `r`, (n, JM); (n, users) if `wanted` was given.

        `known` is (n, K): the symbol where the receiver knows it, 0 where it must decide.
        """
        return self._process(checked_vectors(r, self.link), known, np.empty(0, np.int16))[0]

    def process_scheduled(
        self, r: np.ndarray, known: np.ndarray | None, ranks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`process` at the given (n,) ranks, where 0 is the highest. Also returns the selector's evidence.

        The rule `sufficient` raises a rank that is too low. Without a selector the ranks are ignored,
        and the evidence says nothing.
        """
        vectors = checked_vectors(r, self.link)
        schedule = np.asarray(ranks)
        if schedule.shape != (len(vectors),):
            raise InputError(f"ranks must have shape ({len(vectors)},), not {schedule.shape}")
        if self.selector is None:
            return self._process(vectors, known, np.empty(0, np.int16))
        lowest, highest = self.selector.lowest, self.selector.highest
        schedule = np.where(schedule == 0, highest, np.minimum(np.maximum(schedule, lowest), highest))
        return self._process(vectors, known, schedule.astype(np.int16))

    def run_levelled(self, batch: Batch) -> int:
        """`run` on as much of a batch as fits before the next review. The caller answers any alarm."""
        batch = Batch(*(part[: self._room()] for part in batch))
        done = self.run(batch)
        self._follow(batch, done)
        return done

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings and keep what was learnt. After an `InputError` nothing has changed."""
        changes = self.applicable(changes)
        changed = self.settings.changed(changes, "detector setting")
        live = [declared.name for declared in self.Settings.declarations() if declared.live]
        for name in changes:
            if name not in live and getattr(changed, name) != getattr(self.settings, name):
                raise InputError(f"{name} cannot change while running; these can: {', '.join(live)}")
        self._check_settings(changed)
        previous, self.settings = self.settings, changed
        lock.enable_guard(self.guards, self._guarded())
        self._configure()
        self.retune(previous)

    @classmethod
    def applicable(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` without the rank settings that this detector lacks; those are checked, then ignored."""
        spare = RankSettings.model_fields.keys() - cls.Settings.model_fields.keys()
        RankSettings.parse({name: values[name] for name in values if name in spare}, "detector setting")
        return {name: values[name] for name in values if name not in spare}

    def _guarded(self) -> bool:
        return self.settings.lock_guard and not self.is_bound

    def _check_settings(self, settings: Any) -> None:  # noqa: B027
        """Refuse settings that are valid one by one but have no meaning here."""

    def _configure(self) -> None:  # noqa: B027
        """Derive from the settings whatever outlives a reset."""

    def _evidence_width(self) -> int:
        return 0

    def _room(self) -> int:
        """The most vectors that the next batch may hold."""
        return _SLICE_SAMPLES

    def _follow(self, batch: Batch, done: int) -> None:  # noqa: B027
        """Look back on the first `done` symbols of a batch."""

    def _forget_user(self, column: int) -> None:
        """Start one of several users afresh, and keep what they share."""
        raise NotImplementedError

    def _process(
        self, vectors: np.ndarray, known: np.ndarray | None, schedule: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        count, length = vectors.shape
        symbols = checked_known(known, count, self.link, self.wanted)
        estimates = np.zeros(count if len(self.wanted) == 1 else (count, len(self.wanted)), np.complex128)
        evidence = np.zeros((count, self._evidence_width()))
        raw = vectors.view(vectors.real.dtype)
        levelled = np.empty((min(count, max(16, _SLICE_SAMPLES // length)), length), np.complex128)
        parts = levelled.view(np.float64)
        start = 0
        while start < count:
            level_before = self._level.copy()
            stop = start + min(len(levelled), self._room())
            heard, silent = level_vectors(self._level, raw[start:stop], parts)
            if heard:
                if self._is_fresh:
                    self._begin(levelled[0])
                rows = slice(start, start + heard)
                batch = Batch(
                    levelled[:heard], symbols[rows], estimates[rows], evidence[rows], schedule[rows]
                )
                done = self.run(batch)
                self._follow(batch, done)
                if self._alarmed():
                    # The level ran ahead of the kernel; take it back to the symbol of the alarm.
                    self._level = level_before
                    level_vectors(self._level, raw[start : start + done], parts)
                    self._restart()
                    start += done
                    continue
            if silent:
                self.guards[:, lock.LOCKED] = 0.0
                self.skip(silent)
            start += heard + silent
        return estimates, evidence

    def _begin(self, vector: np.ndarray) -> None:
        self._is_fresh = False
        scale = loading_scale(vector, self.link.antennas)
        if scale != self._loading_scale and isinstance(self.settings, LeastSquaresSettings):
            self._loading_scale = scale
            self.reset()

    def _alarmed(self) -> bool:
        return any(self.guards[:, lock.ALARM].tolist())

    def _restart(self) -> None:
        """Start the alarmed users again. Once most users have just been, what they share is at fault too."""
        alarmed = np.flatnonzero(self.guards[:, lock.ALARM]).tolist()
        for column in alarmed:
            lock.restart_guard(self.guards[column])
            self._resets[column] += 1
        if 2 * sum(map(lock.is_new, self.guards)) <= len(self.guards):
            for column in alarmed:
                self._forget_user(column)
            return
        for column, guard in enumerate(self.guards):
            self._resets[column] += not lock.is_new(guard)
            lock.restart_guard(guard)
        self._is_fresh = True
        recentre_level(self._level)
        self.reset()
