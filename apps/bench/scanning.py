"""How well `scan` lists emitters, how well `clean` keeps one, and what an untidy array costs."""

import dataclasses
from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from apps.bench.cleaning import cleaned
from apps.bench.emitter_scenes import RATE, Scene, Truth, drawn, gaussian, recorded
from apps.bench.figures import Figure, Target
from apps.bench.timing import FULL, Effort, race
from receiver.stages.runner import StageRunner
from receiver.stages.scan import Scan
from receiver.stream import Chunk, StreamInfo

# The tests use the seeds before these.
_FIRST_SEED = 1000
_SCAN_SECONDS, _KEEP_SECONDS, _TAPS = 0.5, 0.15, 7
# An entry counts as a true emitter's if its azimuth is this near. They are twice as far apart, or more.
_SAME_DEGREES = 12.5


class Match(NamedTuple):
    """The errors of the entry that was listed for an emitter."""

    right_kind: bool
    seconds: float
    power_db: float
    degrees: float


def scanned(samples: np.ndarray, info: StreamInfo) -> dict[str, Any]:
    runner = StageRunner("scan", Scan, info, {})
    for first in range(0, len(samples), 1 << 16):
        runner.push(Chunk(first, samples[first : first + (1 << 16)]))
    runner.drain()
    return runner.report()


def matched(truths: list[Truth], scene: Scene, listed: list[dict[str, Any]]) -> list[Match]:
    """For each of the `truths` that was found."""
    apart = np.array(
        [
            [abs((each["azimuth_deg"] - truth.azimuth + 180) % 360 - 180) for each in listed]
            for truth in truths
        ]
    )
    matches = []
    for row, column in zip(*optimize.linear_sum_assignment(apart), strict=True):
        truth, entry = truths[row], listed[column]
        on = np.flatnonzero(scene.waves[row])[[0, -1]] / RATE
        seconds = abs(on - [entry["start_s"], entry["end_s"]]).max()
        power_db = abs(entry["over_noise_db"] + 10 * np.log10(scene.noise) - truth.power_db)
        if apart[row, column] < _SAME_DEGREES:
            matches.append(Match(entry["kind"] == truth.kind, seconds, power_db, apart[row, column]))
    return matches


def emitters(effort: Effort) -> Iterator[Figure]:
    """Three emitters of any kinds, in 0.5 s on five unequal antennas with 8 bits.

    Shares are of all emitters.
    """
    cases = {
        "10 to 30 dB": ((10, 30), False, 100),
        "0 dB": ((0, 0), False, 30),
        "echoes": ((10, 30), True, 30),
    }
    for number, (label, (powers, echoes, seeds)) in enumerate(cases.items()):
        matches, extra, seeds = list[Match](), 0, seeds if effort == FULL else 1
        for seed in range(_FIRST_SEED, _FIRST_SEED + seeds):
            truths = drawn(seed, _SCAN_SECONDS, powers)
            scene = recorded(truths, seed, _SCAN_SECONDS, echoes=echoes)
            listed = scanned(scene.samples, scene.info)["emitters"]
            found = matched(truths, scene, listed)
            matches, extra = matches + found, extra + len(listed) - len(found)
        kinds, seconds, power_db, degrees = np.array(matches).T
        shares = {
            "with the right kind": kinds.sum(),
            "times within 20 ms": (seconds <= 0.02).sum(),
            "power within 2 dB": (power_db <= 2).sum(),
            "bearing within 3 degrees": (degrees <= 3).sum(),
            "entries too many": extra,
        }
        for place, (name, count) in enumerate(shares.items()):
            target = Target() if echoes or place == 4 else Target(aim=95) if number else Target(95)
            share, note = 100 * float(count) / (3 * seeds), f"{count:.0f} of {3 * seeds}"
            yield Figure(f"scan-{number}-{place}", f"{label}: {name}", "%", [share], target, note)
        yield Figure(
            f"scan-{number}-bearing",
            f"{label}: median error of bearing",
            "degrees",
            [float(np.median(degrees))],
        )


def speed(effort: Effort) -> Iterator[Figure]:
    """The stage `scan` from its start, on one core, on 2 s of five antennas in which three emitters come and
    go.
    """
    seconds = 2.0 if effort == FULL else 0.1
    scene = recorded(drawn(_FIRST_SEED, seconds, (10, 30)), _FIRST_SEED, seconds)

    def piece() -> int:
        scanned(scene.samples, scene.info)
        return len(scene.samples)

    rates = [rate / RATE for rate in race({"scan": cycle([piece])}, effort)["scan"]]
    yield Figure("scan", "5 antennas, 2.4 MS/s", "x real time", rates, Target(2, 5))


def sinr_db(output: np.ndarray, wanted: np.ndarray) -> float:
    """Whatever in the (n,) `output` is not a multiple of `wanted` counts against it, distortion too."""
    output, wanted = output.astype(complex), wanted.astype(complex)
    fitted = wanted * np.vdot(wanted, output) / np.vdot(wanted, wanted)
    return float(20 * np.log10(np.linalg.norm(fitted) / np.linalg.norm(output - fitted)))


def least_squares_db(samples: np.ndarray, wanted: np.ndarray, taps: int = _TAPS) -> float:
    """The SINR of the filter on (n, J) `samples` and a constant that knows the `wanted` signal."""
    reach, count = taps // 2, min(len(samples), 100_000)
    shifted = [samples[reach + lag : count - reach + lag] for lag in range(-reach, reach + 1)]
    inputs = np.column_stack([*shifted, np.ones(count - 2 * reach)])
    wanted, adjoint = wanted[reach : count - reach], inputs.conj().T
    return sinr_db(inputs @ np.linalg.solve(adjoint @ inputs, adjoint @ wanted), wanted)


def kept_db(truths: list[Truth], scene: Scene) -> float:
    """The SINR of the first emitter under `keep`, which is given no geometry."""
    plain = dataclasses.replace(scene.info, geometry=None)
    listed, truth = scanned(scene.samples[:100_000], plain)["emitters"], truths[0]

    def unlikeness(entry: dict[str, Any]) -> float:
        band = abs(entry["centre_hz"] - truth.centre_hz) + abs(entry["bandwidth_hz"] - truth.bandwidth_hz) / 2
        return float(
            (entry["kind"] != truth.kind)
            + 2 * band / RATE
            + abs(entry["over_noise_db"] - truth.power_db) / 20
        )

    number = min(listed, key=unlikeness)["id"]
    return sinr_db(cleaned(scene.samples, plain, keep=number)[:, 0], scene.waves[0])


def with_a_reference(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) samples, and the wanted signal.

    Antenna 1 hears only the jammer, which reaches antenna 0 by 5 paths.
    """
    rng = np.random.default_rng([seed, 3])
    wanted, jammer = (gaussian(rng, count) * 10 ** (rng.uniform(*db) / 20) for db in ((10, 36), (25, 40)))
    paths = gaussian(rng, 5) * [0.3, 0.5, 1, 0.5, 0.3]
    main = wanted + np.convolve(jammer, paths / np.linalg.norm(paths), "same")
    return (np.column_stack([main, 2 * jammer]) + gaussian(rng, count, 2)).astype(np.complex64), wanted


def keeping(effort: Effort) -> Iterator[Figure]:
    """SINR lost against least squares that knows the wanted signal, over the whole of 0.15 s."""
    lost: dict[str, list[float]] = {}
    for seed in range(_FIRST_SEED, _FIRST_SEED + (40 if effort == FULL else 1)):
        truths = [each._replace(start_s=0, end_s=np.inf) for each in drawn(seed, _KEEP_SECONDS, (10, 30))]
        for echoes in (False, True)[: 1 + (seed < _FIRST_SEED + 20)]:
            scene = recorded(truths, seed, _KEEP_SECONDS, echoes=echoes)
            ours = kept_db(truths, scene)
            for taps in (1, _TAPS):
                best = least_squares_db(scene.samples, scene.waves[0], taps)
                lost.setdefault(f"keep{', with echoes' * echoes}, against {taps}-tap filters", []).append(
                    best - ours
                )
        samples, wanted = with_a_reference(seed, round(_KEEP_SECONDS * RATE))
        ours = sinr_db(cleaned(samples, StreamInfo(RATE, 2), reference=(1,))[:, 0], wanted)
        lost.setdefault(f"reference, against {_TAPS}-tap filters", []).append(
            least_squares_db(samples, wanted) - ours
        )
    for number, (label, values) in enumerate(lost.items()):
        within = (
            f"{sum(each <= 3 for each in values)} of {len(values)} within 3 dB, "
            f"{sum(each <= 1 for each in values)} within 1"
        )
        target = Target() if "echoes" in label else Target(3, 1, at_most=True)
        yield Figure(f"keep-{number}", label, "dB", values, target, within)


def unbalanced(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With each antenna's Q off by 4% and 3 degrees, either way."""
    gain, skew = (
        1 + rng.choice([-0.04, 0.04], samples.shape[1]),
        np.radians(rng.choice([-3, 3], samples.shape[1])),
    )
    return (samples.real + 1j * gain * (samples.imag * np.cos(skew) + samples.real * np.sin(skew))).astype(
        np.complex64
    )


def untidy(effort: Effort) -> Iterator[Figure]:
    """A weak signal's SNR lost against the tidy array, on 2 to 5 antennas under noise of 20 to 35 dB.

    Offsets are up to 100,000 samples. The SNR is that of the best beam on `clean`'s outputs, over the last
    0.1 s of 0.3 s.
    """
    lost: dict[str, list[float]] = {}
    most, count, tail = 100_000, round(0.3 * RATE), round(0.1 * RATE)
    for seed in range(_FIRST_SEED, _FIRST_SEED + (20 if effort == FULL else 1)):
        rng, antennas = np.random.default_rng([seed, 4]), 2 + seed % 4
        jammers = [
            Truth("noise", rng.uniform(20, 35), angle, bandwidth_hz=RATE)
            for angle in (60, 200)[: antennas // 2]
        ]
        scene = recorded(
            [Truth("noise", -15, 320, bandwidth_hz=RATE), *jammers], seed, (count + most) / RATE, antennas
        )
        info, wanted = StreamInfo(RATE, antennas), scene.waves[0]
        ahead = rng.integers(most + 1, size=antennas)
        ahead -= ahead.min()
        stepped = np.column_stack([scene.samples[at : at + count, j] for j, at in enumerate(ahead)])
        slipped = scene.samples[:count].copy()
        slipped[tail:, seed % antennas] = scene.samples[
            tail + ahead.max() : count + ahead.max(), seed % antennas
        ]
        streams = {
            "tidy": scene.samples[:count],
            "offsets": stepped,
            "a slip": slipped,
            "4% and 3 degrees": unbalanced(scene.samples[:count], rng),
            "offsets, 4% and 3 degrees": unbalanced(stepped, rng),
        }
        for label, samples in streams.items():
            output = cleaned(samples, info, output="antennas")[-tail:]
            lost.setdefault(label, []).append(least_squares_db(output, wanted[count - tail : count], 1))
    tidy = np.array(lost.pop("tidy"))
    for number, (label, values) in enumerate(lost.items()):
        yield Figure(f"untidy-{number}", label, "dB", (tidy - values).tolist(), Target(1, at_most=True))
