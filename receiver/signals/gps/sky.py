"""All the signals in view: finding them, tracking them, and telling the authentic from the counterfeit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.signals.gps.acquisition import TWIN_CHIPS, chips_apart, unlike
from receiver.signals.gps.baseband import Baseband, Stretch
from receiver.signals.gps.channel import Channel, shifted
from receiver.signals.gps.confirmation import Sighting
from receiver.signals.gps.finder import WINDOW_SECONDS, Finder
from receiver.signals.gps.replicas import Residual, covariance_of
from receiver.signals.gps.spoofing import FEWEST_TWINS, Signatures, is_even, may_be_echo, null_of

# A satellite is cancelled for the others' loops from 53 dB-Hz on each antenna, if one is 15 dB weaker.
_STRONG_SNR, _MUCH_WEAKER = 200.0, 30.0
# How long a lost satellite keeps its channel, and a spoofer that has fallen silent its null.
_KEPT_SECONDS, _NULL_SECONDS = 10.0, 2.0
_JUDGING_SECONDS = 1.0
_SAME_CHIPS, _ALIKE = 0.5, 0.9
_PROVEN_PERIODS = 250
# Behind a null, a twin with less than this share of its satellite's power is a leak.
_LEAK = 0.25


class Sky:
    """`channels` has the signals in the order found. Each PRN has at most one that is `authentic`.

    `suspicion` says why there seems to be a spoofer, and `spoofer` is its (J,) signature while it is nulled.
    `kept` is a PRN whose channel is never given up.
    """

    def __init__(self, finder: Finder, era: float) -> None:
        self.finder, self._era = finder, era
        self.channels: list[Channel] = []
        self.spoofer: np.ndarray | None = None
        self.suspicion: str | None = None
        self.kept: int | None = None
        self._counterfeit: set[int] = set()
        self._named = 0
        self._judged: tuple[float, list[int]] = (-math.inf, [])
        self._spoofer_heard = self._any_heard = -math.inf

    @property
    def authentic(self) -> list[Channel]:
        return [each for each in self.channels if not (each.is_counterfeit or each.is_twin)]

    @property
    def doubled(self) -> set[int]:
        """The PRNs that are heard twice, and that no null tells apart."""
        locked = {each.prn for each in self.authentic if each.is_locked}
        return {each.prn for each in self.channels if each.is_twin and each.is_locked} & locked

    def spoofing(self) -> dict[str, Any]:
        prns = sorted(self._counterfeit | self.doubled) if self.suspicion else []
        return {"suspected": self.suspicion is not None, "prns": prns, "reason": self.suspicion}

    def step(self, raw: Stretch, begin: int, baseband: Baseband, ending: bool, last: bool) -> None:
        """Work from `begin` to the end of `raw`."""
        now, samples = baseband.seconds(begin), self._nulled(raw)
        self._search(samples, begin, baseband, last)
        self._follow(self.channels, raw, samples, baseband, ending)
        if self._judge(raw, begin, now):
            known, samples = len(self.channels), self._nulled(raw)
            self._search(samples, begin, baseband, last, afresh=True)
            self._follow(self.channels[known:], raw, samples, baseband, ending)
        self._tidy(baseband.seconds(raw.end), baseband)

    def _nulled(self, raw: Stretch) -> Stretch:
        return raw if self.spoofer is None else Stretch(raw.values @ null_of(self.spoofer), raw.first)

    def _search(
        self, samples: Stretch, begin: int, baseband: Baseband, last: bool, afresh: bool = False
    ) -> None:
        now, window, finder = baseband.seconds(begin), WINDOW_SECONDS * baseband.rate, self.finder
        locked = [each for each in self.channels if each.lock is not None and not each.is_counterfeit]
        # Channels that have only just been lost look for themselves.
        blind = not locked and (not self.channels or now - self._any_heard > 10 * WINDOW_SECONDS)
        if not (
            afresh or (now >= finder.schedule.due or last if blind else locked and now >= finder.later.due)
        ):
            return
        start = min(begin, samples.end - window) if blind and last and not self.channels else begin
        part, first = samples.covering(start, start + window)
        residual = Residual(part, first, baseband.rate) if locked else None
        for each in sorted(locked, key=lambda each: -each.snr) if residual else ():
            residual.cancel(each.replica, each.signature)  # type: ignore[union-attr]
        part = residual.samples if residual else part
        known = [each.replica._replace(start=each.replica.start - first) for each in locked]
        if blind or afresh:
            found = unlike(finder.find_all(part, baseband.rate, now, last), known)
        else:
            found = finder.find_more(part, baseband.rate, now, known, [each.doppler_hz for each in locked])
        for sighting in found:
            self._admit(shifted(sighting, first), baseband)
            self._any_heard = now

    def _admit(self, sighting: Sighting, baseband: Baseband) -> None:
        same = [each for each in self.channels if each.prn == sighting.replica.prn]
        first = next((each for each in same if each in self.authentic), None)
        if first is not None and first.lock is None:
            first.resume(sighting, baseband)
            return
        # What leaks through the null is no third signal.
        if first is not None and self.spoofer is not None and sighting.snr < _LEAK * first.snr:
            return
        leaks = (chips_apart(each.replica, sighting.replica) < TWIN_CHIPS for each in same if each.lock)
        if first is None or not (any(leaks) or any(each.is_twin for each in same)):
            self._named += 1
            self.channels.append(Channel(self._named, sighting, baseband, self._era))
            self.channels[-1].is_twin = first is not None

    def _follow(
        self,
        channels: Sequence[Channel],
        raw: Stretch,
        samples: Stretch,
        baseband: Baseband,
        ending: bool,
    ) -> None:
        """Strongest first, so that each can be cancelled for those far under it."""
        weakest = min((each.snr for each in channels if not each.is_counterfeit), default=math.inf)
        for channel in sorted(channels, key=lambda each: -each.snr):
            was_lost = channel.lock is None
            channel.advance(
                raw if channel.is_counterfeit else samples, baseband, self.finder.band.stretch, ending
            )
            if was_lost and channel.is_locked:
                for other in channels:
                    other.hurry()
            if channel.lock is None or channel.is_counterfeit:
                continue
            if channel.snr > max(_STRONG_SNR * len(channel.signature), _MUCH_WEAKER * weakest):
                residual = Residual(samples.values, samples.first, baseband.rate)
                residual.cancel(channel.replica, channel.signature)
                samples = Stretch(residual.samples, samples.first)

    def _judge(self, raw: Stretch, begin: int, now: float) -> bool:
        """Returns whether a spoofer has just been given a null."""
        self._drop_echoes(raw.covering(begin, raw.end)[0])
        self._drop_copies()
        locked = [each for each in self.channels if each.is_locked]
        names = [each.lock_name for each in locked]
        if now < self._judged[0] + _JUDGING_SECONDS and names == self._judged[1]:
            return False
        self._judged = (now, names)
        if self.spoofer is not None:
            self._keep_null([each for each in locked if each.is_counterfeit], raw, begin, now)
            return False
        doubled, samples = self.doubled, raw.covering(begin, raw.end)[0]
        if len(doubled) >= FEWEST_TWINS:
            self.suspicion = f"{len(doubled)} codes appear twice, and nothing tells which are authentic"
            self._counterfeit, self._spoofer_heard = doubled, now
        elif now - self._spoofer_heard > _NULL_SECONDS:
            self.suspicion, self._counterfeit = None, set()
        else:
            # The twins may only have been lost, as at a gap.
            self.finder.later.reset()
        if len(locked) < FEWEST_TWINS or samples.shape[1] == 1:
            return False
        source = Signatures([each.heard() for each in locked], covariance_of(samples)).spoofer(doubled)
        if source is None:
            return False
        self.suspicion, self._counterfeit, self._spoofer_heard = source.reason, set(), now
        self.spoofer = source.signature
        for index in source.members:
            locked[index].is_counterfeit, locked[index].is_twin = True, False
            self._counterfeit.add(locked[index].prn)
        # A lost one may come back as either, and a new one may be what `clean` has left of a counterfeit.
        self.channels = [
            each
            for each in self.channels
            if each.lock and (each.is_counterfeit or each.lock.passed > _PROVEN_PERIODS)
        ]
        for each in self.channels:
            if not each.is_counterfeit:
                each.project(null_of(source.signature))
                each.is_twin &= each.prn in {other.prn for other in self.authentic}
        return True

    def _keep_null(self, counterfeits: list[Channel], raw: Stretch, begin: int, now: float) -> None:
        """The counterfeits are still tracked, on the samples as they come, to follow the spoofer."""
        if len(counterfeits) >= 2:
            covariance = covariance_of(raw.covering(begin, raw.end)[0])
            source = Signatures([each.heard() for each in counterfeits], covariance).common()
            if len(source.members) >= 2:
                self.spoofer, self._spoofer_heard = source.signature, now
        if now - self._spoofer_heard > _NULL_SECONDS:
            self.spoofer, self.suspicion, self._counterfeit = None, None, set()
            self.channels = [each for each in self.channels if not each.is_counterfeit]
            self.finder.later.reset()

    def _drop_echoes(self, samples: np.ndarray) -> None:
        """The filter of `clean` varies with frequency, so it gives each satellite weak echoes."""
        firsts = {each.prn: each for each in self.authentic if each.lock}
        pairs = [
            (each, firsts[each.prn])
            for each in self.channels
            if each.is_twin and each.lock and each.prn in firsts
        ]
        if not pairs or samples.shape[1] == 1:
            return
        has_nulls = not is_even(np.linalg.eigvalsh(covariance_of(samples)))
        for weaker, stronger in (sorted(pair, key=lambda each: each.snr) for pair in pairs):
            one, other = (each.signature / np.linalg.norm(each.signature) for each in (weaker, stronger))
            # Behind a splitter the filter leaves no null to see, but an echo keeps its satellite's signature.
            if (has_nulls or abs(np.vdot(one, other)) > _ALIKE) and may_be_echo(weaker.snr, stronger.snr):
                self.channels.remove(weaker)

    def _drop_copies(self) -> None:
        """A twin that has run into its satellite's own peak, or that is all there is of it."""
        firsts = {each.prn: each for each in self.authentic}
        for twin in [each for each in self.channels if each.is_twin and each.lock]:
            if (first := firsts.get(twin.prn)) is None:
                twin.is_twin = False
            elif first.lock and chips_apart(first.replica, twin.replica) < _SAME_CHIPS:
                self.channels.remove(twin)

    def _tidy(self, now: float, baseband: Baseband) -> None:
        def is_wanted(channel: Channel) -> bool:
            if channel.has_failed or channel.lock is not None or channel.mark is None:
                return not channel.has_failed
            return (
                channel.prn == self.kept
                or now - channel.mark.replica.start / baseband.source_rate < _KEPT_SECONDS
            )

        self.channels = list(filter(is_wanted, self.channels))
        if any(each.lock is not None and not each.is_counterfeit for each in self.channels):
            self._any_heard = now
        if any(each.is_locked for each in self.authentic):
            self.finder.schedule.reset()
