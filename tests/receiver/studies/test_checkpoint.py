"""Saved progress belongs to the code that made it."""

import shutil
from pathlib import Path

import receiver
from receiver.studies.batch import code_digest
from receiver.studies.checkpoint import Checkpoint
from receiver.studies.plan import plan_study
from receiver.studies.study import load_study


def test_any_file_but_the_figures_changes_the_digest(tmp_path, monkeypatch):
    copy = tmp_path / "receiver"
    shutil.copytree(Path(receiver.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(receiver, "__file__", str(copy / "__init__.py"))
    digests = [code_digest.__wrapped__()]
    for name in ("studies/figures.py", "studies/trial.py", "studies/batch.py", "array/geometry.py"):
        with (copy / name).open("a") as file:
            file.write("EDITED = True\n")
        digests.append(code_digest.__wrapped__())
    assert digests[0] == digests[1] and len(set(digests)) == 4


def test_so_does_a_module_that_a_users_detector_imports(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from receiver.detectors.rake import Rake\n"
        "class Mine(Rake):\n    def later(self):\n        from parts import step\n"
    )
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "step.py").write_text("from . import size\n")
    (tmp_path / "study.toml").write_text('detectors = ["mine.py:Mine"]\n')
    plan, names = plan_study(load_study(tmp_path / "study.toml")), []
    for number, edited in enumerate(("parts/size.py", "unrelated.py", "parts/size.py")):
        (tmp_path / edited).write_text(f"SIZE = {number}\n")
        checkpoint = Checkpoint(tmp_path / "out", plan)
        checkpoint.save(checkpoint.resume().points[0])
        names.append(len(list((tmp_path / "out").rglob("*.json"))))
    assert names == [1, 1, 2]
