import pytest

from receiver import InputError
from receiver.studies.built_in import NAMES, built_in_path
from receiver.studies.plan import plan_study
from receiver.studies.study import load_study
from tests.receiver.studies.helpers import plan_of

RLS = 'detectors = ["rls"]\n'


def test_every_file_that_comes_with_the_package_is_listed():
    assert {path.stem for path in built_in_path("any").parent.glob("*.toml")} == set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_built_in_studies_are_valid(name):
    assert plan_study(load_study(built_in_path(name))).pairs


def test_a_detector_axis_applies_only_where_the_setting_is_free(tmp_path):
    detectors = 'detectors = ["jio-rls", "rls", { name = "jio-rls", rank = 2 }]'
    plan = plan_of(tmp_path, detectors + '\n[axes]\nrank = [3, "auto"]\nusers = [1, 2]')
    assert [point.scenario.users for point in plan.points] == [1, 2]
    assert [(contender.label, contender.candidates) for contender in plan.contenders] == [
        ("jio-rls", [{"rank": 3}]),
        ("jio-rls", [{"rank": "auto"}]),
        ("rls", [{}]),
        ("jio-rls, rank=2", [{"rank": 2}]),
    ]
    assert plan.pairs == [(0, 2), (0, 3), (1, 2), (1, 3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("runs = 5", "detectors must be a list"),
        (RLS + "run = 5", "did you mean 'runs'"),
        (RLS + "runs = 0", "runs = 0"),
        (RLS + "version = 2", "version = 2"),
        (RLS + "users = 2", r"under \[scenario\]"),
        (RLS + "[scenario]\nruns = 2", "above the first"),
        (RLS + "scenario = 3", "scenario must be a table"),
        (RLS + "[scenario]\ndopler = 0", "did you mean 'doppler'"),
        (RLS + "[axes]\nsnr = [1]", "unknown axis 'snr'"),
        (RLS + "[axes]\nrank = [1]", "unknown axis 'rank'"),
        (RLS + "[axes]\nusers = []", "axes.users"),
        (RLS + "[axes]\nusers = [2, 0]", "users = 0"),
        (RLS + "[axes]\nebn0_db = [2, 2.0]", "comes twice"),
        (RLS + "[axes]\nforgetting = [0.9, 7]", "rls: setting forgetting = 7"),
        (RLS + f"[axes]\nebn0_db = {list(range(99))}\nusers = {list(range(1, 99))}", "combinations of"),
        (RLS + "symbols = [300, 200]", "rising edges"),
        (RLS + "symbols = 100", "count_known"),
        (RLS + "symbols = 1000000000000", "fit in memory"),
        (RLS + 'references = ["mswf"]', "references 'mswf'"),
        (RLS + 'x = "users"', "unknown x"),
        (RLS + "target_ber = 0.01", "needs an axis"),
        ('detectors = ["rsl"]', "did you mean 'rls'"),
        ('detectors = ["rls", "rls"]', "own label"),
        ("detectors = [{ rank = 4 }]", "needs a name"),
        ('detectors = ["absent.py:Mine"]', "does not exist"),
        ('detectors = [{ name = "rls", forget = 1 }]', "did you mean 'forgetting'"),
        ('detectors = [{ name = "rls", search = { rank = [1, 2] } }]', "setting to search 'rank'"),
        ('detectors = [{ name = "rls", search = { loading = [1, -1] } }]', "loading = -1"),
        ('detectors = [{ name = "rls", loading = 1, search = { loading = [2] } }]', "both set and searched"),
        ('detectors = [{ name = "rls", loading = 1 }]\n[axes]\nloading = [1, 2]', "changes nothing"),
        ('detectors = [{ name = "mmse-eigen", rank_rule = "stopping" }]', "no meaning"),
        ('detectors = ["mmse"]\n[axes]\nclock_ppm = [0, 5]', "impairments"),
    ],
)
def test_a_mistake_is_refused_by_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        plan_of(tmp_path, text)
