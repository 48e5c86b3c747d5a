import ast
import graphlib
import re
from functools import cache

import pytest

from tests.conftest import ROOT

QT = {"PyQt5", "PySide6", "qtpy", "pyqtgraph"}
FORBIDDEN = {
    "receiver": {"blocks", "apps", "zmq", "socket", "subprocess", "multiprocessing", "pickle", *QT},
    "blocks": {"apps", "pickle", *QT},
    "apps": {"tests"},
}
# The parts of `receiver`, from the bottom up. None imports from a later row.
LAYERS = [
    ("kernels", "files", "link"),
    ("array", "stream"),
    ("dsp",),
    ("emulator", "rank", "emitters", "cancelling"),
    ("detectors", "stages"),
    ("recordings",),
    ("signals", "sources"),
    ("chain",),
    ("studies",),
]
SIGNALS = [f"receiver.signals.{path.parent.name}" for path in ROOT.glob("receiver/signals/*/signal.py")]
# That one stands for having no signal, which the chain must know of.
SIGNALS.remove("receiver.signals.none")


@cache
def imports(path):
    return list(_imports(path))


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def strays(part, forbidden):
    """The imports, in a module or package, of anything in the `forbidden` ones."""
    place = ROOT / part.replace(".", "/")
    files = list(place.rglob("*.py")) or [place.with_suffix(".py")]
    prefixes = tuple(f"{name}." for name in forbidden)
    return [(path.name, name) for path in files for name in imports(path) if f"{name}.".startswith(prefixes)]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    assert not strays(package, FORBIDDEN[package])


def test_no_block_names_a_signal():
    words = re.compile(
        r"gps|l1ca|\bprn\b|satellite|cdma|802\.?15|zigbee|signals\.(?!front_end|meter|base|tracks|emulation)\w",
        re.I,
    )
    files = list((ROOT / "blocks").rglob("*.py"))
    assert files and not [path.name for path in files if words.search(path.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("row", range(len(LAYERS) - 1))
def test_lower_layers_know_nothing_of_those_above(row):
    above = [f"receiver.{part}" for later in LAYERS[row + 1 :] for part in later]
    assert not [stray for part in LAYERS[row] for stray in strays(f"receiver.{part}", above)]


def test_each_signal_is_wholly_in_its_own_folder():
    assert len(SIGNALS) >= 3 and strays("receiver.studies", SIGNALS)
    shared = [f"receiver.signals.{path.stem}" for path in ROOT.glob("receiver/signals/*.py")]
    for part in ("receiver.chain", *shared, *SIGNALS):
        assert not strays(part, set(SIGNALS) - {part})


@pytest.mark.parametrize("package", ["kernels", "dsp"])
def test_no_modules_import_each_other_even_late(package):
    prefix = f"receiver.{package}."
    graph = {
        path.stem: {name.split(".")[2] for name in imports(path) if name.startswith(prefix)}
        for path in (ROOT / "receiver" / package).glob("*.py")
    }
    assert any(graph.values())
    graphlib.TopologicalSorter(graph).prepare()
