import ast
import re

import pytest

from tests.conftest import ROOT

QT = {"PyQt5", "PySide6", "qtpy", "pyqtgraph"}
FORBIDDEN = {
    "receiver": {"blocks", "apps", "zmq", "socket", "subprocess", "multiprocessing", "pickle", *QT},
    "blocks": {"apps", "pickle", *QT},
    "apps": {"tests"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (node.module or "").partition(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert not [(path.name, name) for path in files for name in imports(path) if name in FORBIDDEN[package]]


def test_no_block_names_a_signal():
    words = re.compile(
        r"gps|l1ca|\bprn\b|satellite|cdma|802\.?15|zigbee|signals\.(?!front_end|meter|base|tracks|emulation)\w",
        re.I,
    )
    files = list((ROOT / "blocks").rglob("*.py"))
    assert files and not [path.name for path in files if words.search(path.read_text(encoding="utf-8"))]


@pytest.mark.parametrize(
    ("folder", "above"), [("emulator", "detectors"), ("link", "recordings"), ("detectors", "signals")]
)
def test_lower_layers_know_nothing_of_those_above(folder, above):
    for path in (ROOT / "receiver" / folder).rglob("*.py"):
        assert f"from receiver.{above}" not in path.read_text(encoding="utf-8"), path
