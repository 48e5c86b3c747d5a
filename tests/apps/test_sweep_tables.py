"""The studies that have no study file, each on one of its points."""

import json
from importlib import import_module

import pytest

from apps.sweep import cli
from receiver.studies.tables import module_of


def row_of(name, point, folder, monkeypatch):
    monkeypatch.setattr(import_module(module_of(name)), "POINTS", [point])
    assert cli.main([name, "--runs", "3", "--out", str(folder)]) == 0
    assert (folder / f"{name}.csv").exists()
    (row,) = json.loads((folder / f"{name}.json").read_text())["points"]
    return row


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("costs", {"detector": "jio-lms", "scene": "trained"}, {"bias_db": (-1, 1), "held": (0.5, 1)}),
        ("soft-bits", {"detector": "rls", "scene": "still"}, {"ber": (0.003, 0.1), "ratio": (0.8, 1.25)}),
        ("coding", {"scene": "still", "ebn0_db": -2}, {"hard": (0.1, 1), "llrs": (0, 0.05)}),
        ("filters", {"filter": "rls", "input": "white", "taps": 32}, {"floor_60_db": (0.25, 0.6)}),
    ],
)
def test_it_measures(name, point, expected, tmp_path, monkeypatch, capsys):
    row = row_of(name, point, tmp_path, monkeypatch)
    assert all(low <= row[key] <= high for key, (low, high) in expected.items()), row
    assert expected.keys() <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("words", ["costs rank", "filters --set users=3", "coding --runs 1"])
def test_other_flags_are_refused(words, tmp_path):
    assert cli.main([*words.split(), "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()
