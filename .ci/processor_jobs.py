"""The jobs that .ci/aarch64 runs on two kinds of processor, and the comparison of their results.

Each job plays a recording that was made once, so that both processors are given the same bytes.
"""

import json
import platform
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apps.clean.cli import main as clean
from apps.record import main as record
from receiver import receive


class Job(NamedTuple):
    """The flags of `stap-rx record`, and whether its recording is cleaned or received.

    The front ends and `clean` work in single precision, and NEON rounds sums in another order.
    """

    scene: str
    cleaned: bool = False
    most_difference_db: float = -60.0


JOBS = {
    "packets": Job("--preset zigbee --symbols 100000"),
    "clean": Job("--preset jammed-gps --symbols 40", cleaned=True),
    "cdma": Job("--symbols 3000"),
    "gps": Job("--link gps-l1ca --set antennas=2 --symbols 400"),
    # On one processor too, a change in the last bit of these samples may move the estimates by -45 dB.
    "cdma-sync": Job(
        "--set samples_per_chip=2 --set pulse=rrc --set carrier_offset=0.02 --set clock_ppm=20 "
        "--set users=4 --symbols 4000",
        most_difference_db=-40.0,
    ),
}


def make_recording(folder: Path, name: str) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / f"{name}.sigmf-meta").exists():
        return 0
    return record([str(folder / name), "--seed", "1", *JOBS[name].scene.split()])


def run(folder: Path, name: str) -> int:
    source, out = folder / f"{name}.sigmf-meta", folder / f"{name}-{platform.machine()}"
    if JOBS[name].cleaned:
        if status := clean(["--source", str(source), "--out", f"{out}.cf32", "--overwrite"]):
            return status
        values, decided = np.fromfile(f"{out}.cf32", np.complex64), {}
    else:
        result = receive(source)
        values = result.estimates
        decided = {
            "bits": result.bits.tolist(),
            "packets": [(round(packet.sample), packet.data.hex()) for packet in result.packets],
            "satellites": sorted(each["prn"] for each in result.report.get("satellites") or ()),
        }
    np.savez(out, values=values, decided=json.dumps(decided))
    print(f"{name} on {platform.machine()}: {time.process_time():.0f} s of processor time", flush=True)
    return 0


def compare(folder: Path, name: str) -> int:
    here, there = (np.load(folder / f"{name}-{machine}.npz") for machine in (platform.machine(), "aarch64"))
    ours, theirs = here["values"], there["values"]
    if ours.shape != theirs.shape or not ours.size:
        print(f"{name}: DIFFERENT: {ours.size} values here, and {theirs.size} on aarch64")
        return 1
    with np.errstate(divide="ignore"):
        difference_db = 20 * np.log10(np.linalg.norm(ours - theirs) / np.linalg.norm(ours))
    agrees, notes = (
        difference_db <= JOBS[name].most_difference_db,
        [f"{ours.size} values differ by {difference_db:.0f} dB"],
    )
    expected, found = (json.loads(str(each["decided"])) for each in (here, there))
    for key in expected:
        agrees &= expected[key] == found[key]
        if expected[key] or found[key]:
            notes.append(f"{len(expected[key])} {key} {'equal' if expected[key] == found[key] else 'differ'}")
    print(f"{name}: {'agrees' if agrees else 'DIFFERENT'}: {', '.join(notes)}", flush=True)
    return int(not agrees)


if __name__ == "__main__":
    if sys.argv[1] == "list":
        print(*JOBS)
    elif sys.argv[3] not in JOBS:
        sys.exit(f"unknown job {sys.argv[3]}; choose from {', '.join(JOBS)}")
    else:
        step = {"record": make_recording, "run": run, "compare": compare}[sys.argv[1]]
        sys.exit(step(Path(sys.argv[2]), sys.argv[3]))
