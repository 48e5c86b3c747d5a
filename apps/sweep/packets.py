"""`sweep packets`. It has no study file, and is short enough to run in this process."""

import argparse
import importlib.util

from rich.console import Console
from rich.progress import track

from apps.sweep.folders import prepare_folder
from receiver.errors import InputError
from receiver.files.protection import files_opened
from receiver.files.text import printable
from receiver.studies import packets
from receiver.studies.output import write_tables
from receiver.words import parse_assignments

_QUICK_FRAMES = 10


def run_packet_study(arguments: argparse.Namespace) -> None:
    if set(arguments.studies) != {packets.NAME}:
        raise InputError(f"run the study {packets.NAME} by itself: its settings are not those of the others")
    for flag in ("show", "precision", "cluster"):
        if getattr(arguments, flag):
            raise InputError(f"the study {packets.NAME} has no study file, and does not take --{flag}")
    changes = parse_assignments(arguments.set)
    given = {"runs": arguments.runs or (_QUICK_FRAMES if arguments.quick else None), "seed": arguments.seed}
    given["power_db"] = changes.pop("power_db", None)
    settings = packets.PacketStudySettings.parse({k: v for k, v in given.items() if v is not None}, "flag")
    points, folder = packets.plan_points(settings, changes), arguments.out
    detectors = list(dict.fromkeys([*packets.DETECTORS, *arguments.detector]))
    with files_opened() as inputs:
        packets.check_detectors(arguments.detector)
    prepare_folder(packets.NAME, folder, inputs)

    console = Console(stderr=True)
    shown = track(points, packets.NAME, console=console, transient=True, disable=not console.is_terminal)
    rows = [row for point in shown for row in packets.measure(point, detectors, settings)]
    results = packets.collect(rows, points, settings.seed)
    files = write_tables(results, folder)
    print(f"{packets.TITLE}, in percent\n{'dB':>24}" + "".join(f"{power:6g}" for power in settings.power_db))
    for kind in packets.PANELS:
        for name in detectors:
            shares = (row["value"] for row in rows if (row["interference"], row["detector"]) == (kind, name))
            print(f"{kind:6}{printable(name):18}" + "".join(f"{100 * share:6.0f}" for share in shares))
    if importlib.util.find_spec("matplotlib"):
        from receiver.studies.packets_figure import write_figures

        files += write_figures(results, folder)
    else:
        print("No figures: pip install 'stap-receiver[studies]', then run this again to draw them.")
    print(printable(f"Wrote in {folder}: {', '.join(file.name for file in files)}"))
