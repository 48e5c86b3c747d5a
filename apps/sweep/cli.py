"""The sweep command."""

import argparse
import importlib.util
import sys
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from apps.command import INTERRUPTED, command, make_parser
from apps.sweep.packets import run_packet_study
from apps.sweep.progress import Progress
from apps.sweep.summary import summarise
from apps.sweep.tables import run_table_studies
from apps.sweep.workers import Workers, open_workers
from receiver.errors import InputError, unknown_choice
from receiver.files.protection import Output, check_outputs, files_opened
from receiver.files.text import printable, read_text
from receiver.studies import packets, tables
from receiver.studies.batch import Batch
from receiver.studies.built_in import NAMES, built_in_path
from receiver.studies.checkpoint import Checkpoint
from receiver.studies.output import result_files, write_tables
from receiver.studies.plan import StudyPlan, plan_study
from receiver.studies.results import collect_results
from receiver.studies.study import load_study
from receiver.studies.sweep import Sweep
from receiver.words import parse_assignments

_CHOICES = (*NAMES, packets.NAME, *tables.NAMES)


def _parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "sweep",
        "Measure detectors over many emulated runs. Run it again to resume.",
        "stap-rx sweep all --quick\nstap-rx sweep ebn0 --detector mine.py:Mine\nstap-rx sweep my-study.toml",
    )
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help=f"a study file, all, or one of: {', '.join(_CHOICES)}")
    add("--list", action="store_true", help="list the built-in studies")
    add("--show", action="store_true", help="print the study's file, as a start for your own")
    add("--out", type=Path, default=Path("results"), metavar="FOLDER", help="default: results")
    add("--quick", action="store_true", help="an eighth of the runs")
    add("--runs", metavar="N", help="most runs at a point")
    add("--precision", metavar="SHARE", help="stop a point once its intervals are this narrow")
    add("--seed", metavar="N", help="in place of the study's seed")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a scenario key, or an axis's list")
    add("--detector", action="append", default=[], metavar="NAME", help="one more, or file.py:Name")
    add("--wanted", metavar="USERS", help="all, or a list such as 0,3: detect these and average over them")
    add("--fresh", action="store_true", help="ignore saved progress")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")
    return parser


@command
def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    if arguments.list:
        for name in NAMES:
            print(f"{name:16}{load_study(built_in_path(name)).settings.title}")
        for name, title in {packets.NAME: packets.TITLE, **tables.NAMES}.items():
            print(f"{name:16}{title}")
        return 0
    if packets.NAME in arguments.studies:
        run_packet_study(arguments)
        return 0
    if tables.NAMES.keys() & arguments.studies:
        run_table_studies(arguments)
        return 0
    paths = _study_paths(arguments.studies)
    if arguments.show:
        print("\n".join(map(read_text, paths)), end="")
        return 0
    with files_opened() as inputs:
        plans = [_plan(path, arguments) for path in paths]
    with open_workers(arguments.workers, arguments.cluster) as workers:
        checkpoints = _checkpoints(arguments.out, plans)
        results = [file for plan in plans for file in result_files(plan.study.name, arguments.out)]
        check_outputs([Output("the result", file) for file in results], inputs)
        sweeps = [
            Sweep(plan) if arguments.fresh else checkpoint.resume()
            for plan, checkpoint in zip(plans, checkpoints, strict=True)
        ]
        try:
            with Progress(sweeps) as progress:
                for sweep, checkpoint in zip(sweeps, checkpoints, strict=True):
                    _run(sweep, checkpoint, workers, progress)
                    progress.say(_publish(sweep, arguments.out))
        except KeyboardInterrupt:
            print(
                "Interrupted. Progress is saved: the same command, without --fresh, resumes.", file=sys.stderr
            )
            return INTERRUPTED
    return 0


def _study_paths(words: list[str]) -> list[Path]:
    if not words:
        raise InputError(f"name a study file, all, or one of: {', '.join(_CHOICES)}")
    paths: dict[str, Path] = {}
    for word in (name for given in words for name in (NAMES if given == "all" else [given])):
        path = built_in_path(word) if word in NAMES else Path(word)
        if word not in NAMES and path.name == path.stem == word and not path.is_file():
            raise unknown_choice("study", word, [*_CHOICES, "all", "path/to/study.toml"])
        if paths.setdefault(path.stem, path) != path:
            raise InputError(f"two studies are named {path.stem!r}, and their results would share files")
    return list(paths.values())


def _plan(path: Path, arguments: argparse.Namespace) -> StudyPlan:
    study = load_study(path).with_scenario(parse_assignments(arguments.set))
    settings = study.settings.quick() if arguments.quick else study.settings
    flags = {
        key: value for key in ("runs", "precision", "seed", "wanted") if (value := getattr(arguments, key))
    }
    study = study._replace(settings=settings.changed(flags, "flag"))
    return plan_study(study.with_detectors(arguments.detector))


def _checkpoints(folder: Path, plans: list[StudyPlan]) -> list[Checkpoint]:
    try:
        return [Checkpoint(folder, plan) for plan in plans]
    except OSError as error:
        raise InputError(
            f"cannot write to {printable(folder)}: {error.strerror}; choose another --out"
        ) from None


def _run(sweep: Sweep, checkpoint: Checkpoint, workers: Workers, progress: Progress) -> None:
    running: dict[Future, Batch] = {}
    while not sweep.finished:
        # Twice as many batches as workers, so that none waits for its next one.
        depth = 2 * workers.count()
        while len(running) < depth and (batch := sweep.next_batch(most_ahead=2 * depth)):
            running[workers.submit(batch)] = batch
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            checkpoint.save(sweep.accept(running.pop(future), workers.outcome(future)))
        progress.update(sweep)
    for future in running:
        future.cancel()


def _publish(sweep: Sweep, folder: Path) -> str:
    results = collect_results(sweep)
    files = write_tables(results, folder)
    lines = summarise(results)
    if importlib.util.find_spec("matplotlib"):
        from receiver.studies.figures import write_figures

        files += write_figures(results, folder)
    else:
        lines.append("No figures: pip install 'stap-receiver[studies]', then run this again to draw them.")
    lines.append(printable(f"Wrote in {folder}: {', '.join(file.name for file in files)}"))
    return "\n".join(lines) + "\n"
