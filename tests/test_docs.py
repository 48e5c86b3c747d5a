"""The manual's examples run, its links lead somewhere, and each command explains itself."""

import base64
import csv
import importlib
import re
import shlex
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from apps import cli
from apps.live.flags import build_config, build_parser
from apps.settings import reference_page
from apps.sweep import cli as sweep
from receiver import make_detector
from receiver.link.modulation import CONSTELLATIONS
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.stream import Chunk, StreamInfo
from receiver.studies.trial import simulate
from tests.apps.test_gnss_sdr import FLAGS as GNSS_SDR_FLAGS
from tests.conftest import ROOT, require
from tests.processes import environment, run_app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENTRY_POINTS = {
    "clean": "clean.cli",
    "scan": "scan.cli",
    "live": "live.session",
    "sweep": "sweep.cli",
    "bench": "bench.__main__",
}


def blocks(*languages):
    for page in PAGES:
        for language, text in re.findall(
            r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
        ):
            if language in languages:
                yield page, text


def commands(only=None):
    """Those of one page, or all that can be run singly."""
    for page, text in blocks("sh", "console"):
        if page != only if only else page.name == "walk-through-position.md":
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if found := re.search(r"(?:stap-rx |python -m apps\.)([^#>&]+)", line):
                yield found[1].strip()


@pytest.fixture
def workspace(tmp_path, run_dir, monkeypatch):
    """A folder holding the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    for name in ("docs", "receiver"):
        Path(name).symlink_to(ROOT / name)
    scenario = Scenario.parse({"antennas": 2, "users": 2, "chip_rate": 1e6})
    emulator = Emulator(scenario, 0)
    np.save("codes.npy", emulator.description.codes)
    np.save("training.npy", emulator.description.frame.training)
    Path("link.toml").write_text(
        "chip_rate = 1e6\ndelay_span = 9\nframe_symbols = 1700\n"
        'codes = "codes.npy"\ntraining = "training.npy"'
    )
    samples = emulator.emit(4000).samples
    writer = SigmfWriter("capture", StreamInfo(1e6, 2))
    writer.write(Chunk(0, samples))
    writer.close()
    samples.tofile("capture.cf32")
    (1000 * samples.view(np.float32)).astype("<i2").tofile("capture.cs16")
    example = (ROOT / "docs" / "examples" / "affine_projection.py").read_text()
    Path("mine.py").write_text(example.replace("class AffineProjection", "class Mine"))
    Path("shrinking.py").write_text(next(code for _, code in blocks("python") if "class Shrinking" in code))
    shutil.copy(ROOT / "receiver" / "studies" / "built_in" / "rank.toml", "my-study.toml")
    return tmp_path


@pytest.mark.parametrize("page", sorted({page for page, _ in blocks("python")}), ids=lambda page: page.name)
def test_python_example(page, workspace):
    """A page's examples run in order, as cells of a notebook, and each must check its own result."""
    link, r, known, labels, _ = simulate(Scenario.parse({"antennas": 2}), 0, 300)
    given = {
        **{"__name__": "__main__", "np": np, "zlib": zlib, "base64": base64, "make_detector": make_detector},
        **{"link": link, "r": r, "known": known, "sent": CONSTELLATIONS["qpsk"][labels]},
        **{"R": r[:200].T @ r[:200].conj(), "p": known[:200, 0].conj() @ r[:200], "reference_energy": 200.0},
        **{"projection": np.eye(link.vector_length, 4), "weights": np.ones(4)},
        "a": {"zlib_base64": base64.b64encode(zlib.compress(bytes(8))), "dtype": "<f8", "shape": [1]},
    }
    example_files = [path.read_text(encoding="utf-8") for path in (ROOT / "docs" / "examples").glob("*.py")]
    for code in (code for where, code in blocks("python") if where == page):
        # A copy of an example file is checked by that file's own test.
        assert re.search(r"^ *assert ", code, re.M) or code in example_files, code
        assert not re.search(r"(from|import) tests\b", code)
        exec(compile(code, page.name, "exec"), given)


def test_the_walk_through_to_a_position(workspace, capsys):
    """Up to GNSS-SDR, whose commands are those of `test_gnss_sdr`."""
    page, found = ROOT / "docs" / "walk-through-position.md", []
    for line in commands(page):
        name, *words = shlex.split(line)
        module = importlib.import_module(f"apps.{ENTRY_POINTS.get(name, name)}")
        assert module.main([*words, "--in-process"] if name == "live" else words) == 0
        found += re.findall(r"^satellites ([\d ]+)", capsys.readouterr().out, re.M)
    in_the_array, in_the_copy = (set(line.split()) for line in found)
    assert len(in_the_array) == 7 and len(in_the_copy) >= 5 and in_the_copy <= in_the_array
    assert f"stap-rx clean {GNSS_SDR_FLAGS} &" in page.read_text(encoding="utf-8")


def test_the_walk_through_to_a_curve(workspace):
    _, line = commands(ROOT / "docs" / "walk-through-detector.md")
    smaller = ["--runs", "4", "--workers", "1", "--set", "ebn0_db=0,12"]
    assert sweep.main([*shlex.split(line)[1:], *smaller]) == 0
    with Path("results/ebn0.csv").open() as file:
        worse, better = (
            float(row["value"]) for row in csv.DictReader(file) if "Shrinking" in row["detector"]
        )
    assert better < worse / 3 and Path("results/ebn0.png").exists()


@pytest.mark.parametrize("line", sorted(set(commands())))
def test_command(line, workspace, monkeypatch, request):
    name, *words = shlex.split(line)
    module = importlib.import_module(f"apps.{ENTRY_POINTS.get(name, name)}")
    if name == "live":
        run_live_example(module, words, workspace)
    elif name == "ctl":
        run = request.getfixturevalue("live")("--headless", "--in-process")
        run.advance()
        assert module.main(words) == 0
    elif name == "sweep":
        # A study takes minutes, so stop where it has been checked and its work would start.
        monkeypatch.setattr(module, "open_workers", lambda *_: sys.exit(0))
        monkeypatch.setattr(module.packets, "measure", lambda *_: sys.exit(0))
        with pytest.raises(SystemExit, match="0"):
            sys.exit(module.main(words))
    elif name in ("bench", "soak", "host", "dashboard", "extcap"):
        # These have tests of their own; here only the flags are checked.
        flags = [word for word in words if word.startswith("--")]
        assert set(flags) <= set(re.findall(r"--[\w-]+", run_app(name, "--help").stdout))
    else:
        assert module.main(words) == 0


def run_live_example(module, words, workspace):
    arguments = build_parser().parse_args(words)
    source = arguments.source[0] if arguments.source else ""
    if "://" in source or source == "-" or "*" in source or arguments.graph:
        assert build_config(arguments).sources == tuple(arguments.source or ())
        return
    if arguments.link in ("gps-l1ca", "ieee802154", "umts") and source:
        for name in filter(None, (source, arguments.ephemeris)):
            found = list((ROOT.parent / "shared" / "recordings").rglob(name))
            require(found, f"the public recording {name}")
            (workspace / name).symlink_to(found[0])
    assert module.main([*words, "--headless", "--in-process", "--unpaced", "--symbols", "60"]) == 0


@pytest.mark.parametrize("name", ["", *cli.COMMANDS])
def test_help_is_short_and_has_an_example(name):
    command = [sys.executable, "-m", "apps.cli", *name.split(), "--help"]
    text = subprocess.run(
        command, env=environment(COLUMNS="100"), capture_output=True, text=True, check=True
    ).stdout
    assert re.search(rf"example:\n +stap-rx {name}", text) and len(text.splitlines()) <= 72


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_settings_page_is_current():
    stored = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    assert stored == reference_page() + "\n", "run: stap-rx settings --markdown > docs/settings.md"
