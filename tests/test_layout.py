import ast

import pytest

from tests.conftest import ROOT

QT = {"PyQt5", "pyqtgraph"}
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
