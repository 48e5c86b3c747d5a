from receiver.studies.batch import run_batch
from receiver.studies.plan import plan_study
from receiver.studies.results import collect_results
from receiver.studies.study import load_study
from receiver.studies.sweep import Sweep

SMALL = """
[scenario]
users = 3
gain = 8
antennas = 1
delay_span = 3
training_symbols = 40
"""


def plan_of(folder, text):
    path = folder / "study.toml"
    path.write_text(text, encoding="utf-8")
    return plan_study(load_study(path))


def finish(sweep):
    while not sweep.finished:
        batch = sweep.next_batch(most_ahead=1)
        sweep.accept(batch, run_batch(batch))
    return collect_results(sweep)


def results_of(folder, text):
    return finish(Sweep(plan_of(folder, text)))
