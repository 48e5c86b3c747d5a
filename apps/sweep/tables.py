"""The studies of `receiver.studies.tables`. They are short enough to run in this process."""

import argparse
from importlib import import_module

from rich.console import Console
from rich.progress import track

from apps.sweep.folders import prepare_folder
from apps.sweep.summary import aligned
from receiver import __version__
from receiver.errors import InputError
from receiver.files.text import printable
from receiver.studies import tables
from receiver.studies.batch import run_seed
from receiver.studies.output import write_tables
from receiver.studies.results import FORMAT_VERSION
from receiver.studies.study import StudySettings


def run_table_studies(arguments: argparse.Namespace) -> None:
    for name in set(arguments.studies) - tables.NAMES.keys():
        raise InputError(f"run {name} by itself: {', '.join(tables.NAMES)} take other flags")
    for flag in ("show", "precision", "cluster", "set", "detector", "wanted"):
        if getattr(arguments, flag):
            raise InputError(
                f"the study {arguments.studies[0]} has no study file, and does not take --{flag}"
            )
    for name in dict.fromkeys(arguments.studies):
        _run(name, arguments)


def _run(name: str, arguments: argparse.Namespace) -> None:
    study = import_module(tables.module_of(name))
    settings = StudySettings(runs=study.RUNS)
    flags = {key: value for key in ("runs", "seed") if (value := getattr(arguments, key))}
    settings = (settings.quick() if arguments.quick else settings).changed(flags, "flag")
    prepare_folder(name, arguments.out)
    seeds, console = (
        [run_seed(settings.seed, False, run) for run in range(settings.runs)],
        Console(stderr=True),
    )
    shown = track(study.POINTS, name, console=console, transient=True, disable=not console.is_terminal)
    rows = [point | study.measure(point, seeds) for point in shown]
    origin = {"study": name, "seed": settings.seed, "version": __version__, "format_version": FORMAT_VERSION}
    results = origin | {
        "title": tables.NAMES[name],
        "runs": settings.runs,
        "scenarios": study.POINTS,
        "points": rows,
    }
    files = write_tables(results, arguments.out)
    cells = [
        [f"{value:.3g}" if isinstance(value, float) else str(value) for value in row.values()] for row in rows
    ]
    print(f"{name}: {tables.NAMES[name]}", *aligned([list(rows[0]), *cells]), sep="\n")
    print(printable(f"Wrote in {arguments.out}: {', '.join(file.name for file in files)}"))
