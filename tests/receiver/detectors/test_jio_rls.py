import numpy as np
import pytest

from receiver import make_detector
from receiver.detectors.jio_rls.recursion import NormalisedRecursion, PrintedRecursion
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.aligned import AlignedFrontEnd
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.studies.trial import bit_errors, simulate
from tests.receiver.detectors.streams import SMALL
from tests.receiver.detectors.test_rls import random_problem

AS_REFERENCE = {"start": "identity", "forgetting": 0.98, "weight_floor": 1e-6}


def reference(r, sent, T, printed=False, reproject=True, forgetting=0.98):
    """Yields the outputs by rank before and after each symbol, T and w."""
    plain = (PrintedRecursion if printed else NormalisedRecursion)(T, forgetting, reproject=reproject)
    for vector, d in zip(r, sent, strict=True):
        before = np.cumsum(plain.w.conj() * (plain.T.conj().T @ vector))
        assert np.isclose(before[-1], plain.output(vector))
        plain.adapt(vector, d)
        yield before, np.cumsum(plain.w.conj() * (plain.T.conj().T @ vector)), plain.T, plain.w


def history(*arguments, **options):
    return [np.array(part) for part in zip(*reference(*arguments, **options), strict=True)]


@pytest.mark.parametrize("rank", [1, 4, 8, 11, 19])
@pytest.mark.parametrize("form", ["normalised", "printed"])
@pytest.mark.parametrize("reproject", [True, False])
def test_it_equals_the_equations(rank, form, reproject):
    link, r, sent = random_problem(19, 120)
    before, _, T, w = history(r, sent, np.eye(19, rank), form == "printed", reproject)
    detector = make_detector("jio-rls", link, rank=rank, form=form, reproject=reproject, **AS_REFERENCE)
    np.testing.assert_allclose(detector.process(r, sent), before[:, -1], atol=1e-7)
    np.testing.assert_allclose(detector.weights, T[-1] @ w[-1], atol=1e-7)


def test_the_starts():
    run = simulate(SMALL, 0, 1)
    first = {
        start: make_detector("jio-rls", run.link, start=start).weights
        for start in ("identity", "code", "correlation")
    }
    np.testing.assert_array_equal(first["identity"], np.eye(22)[0])
    np.testing.assert_array_equal(first["code"], np.pad(run.link.codes[0], (0, 14)))
    assert not first["correlation"].any()


def evidence_of(rule, link, r, sent, rank):
    detector = make_detector("jio-rls", link, rank_rule=rule, min_rank=1, **AS_REFERENCE)
    return detector.process_scheduled(r, sent, np.full(len(r), rank))


@pytest.mark.parametrize("rule", ["extended", "prediction", "cross-validation"])
def test_evidence_is_the_error_of_the_leading_columns(rule):
    link, r, sent = random_problem(19, 100)
    before, after, _, _ = history(r, sent, np.eye(19, 8))
    x, evidence = evidence_of(rule, link, r, sent, rank=3)
    np.testing.assert_allclose(x, before[:, 2], atol=1e-9)
    outputs = after if rule == "extended" else before
    np.testing.assert_allclose(evidence, abs(sent[:, None] - outputs) ** 2, atol=1e-9)


def test_multiple_runs_a_separate_filter_for_each_rank():
    link, r, sent = random_problem(19, 60)
    x, evidence = evidence_of("multiple", link, r, sent, rank=5)
    for rank in range(1, 9):
        before, after, _, _ = history(r, sent, np.eye(19, rank))
        np.testing.assert_allclose(evidence[:, rank - 1], abs(sent - after[:, -1]) ** 2, atol=1e-9)
        assert np.allclose(x, before[:, -1], atol=1e-9) == (rank == 5)


def test_stopping_evidence_is_the_new_share_of_each_column():
    link, r, sent = random_problem(19, 100)
    _, _, projections, _ = history(r, sent, np.eye(19, 8))
    _, evidence = evidence_of("stopping", link, r, sent, rank=8)
    for T, shares in zip(projections[::16], evidence[::16], strict=True):
        np.testing.assert_allclose(shares, abs(np.diag(np.linalg.qr(T)[1])) / np.linalg.norm(T, axis=0))


@pytest.mark.parametrize("form", ["normalised", "printed"])
def test_a_new_rank_keeps_the_filter(form):
    link, r, sent = random_problem(19, 200)
    detector = make_detector("jio-rls", link, rank=8, form=form)
    detector.process(r, sent)
    weights = detector.weights
    for change in ({"rank": 2}, {"rank": 13}, {"rank": "auto", "rank_rule": "multiple"}):
        detector.update(change)
        np.testing.assert_allclose(detector.weights, weights, atol=1e-12)


def test_it_makes_no_more_errors_than_rls_in_slow_fading():
    errors = np.zeros(3)
    for seed in range(150):
        run = simulate(REFERENCE["slow"], seed, 1000)
        each = bit_errors(run, "rls"), bit_errors(run, "jio-rls"), bit_errors(run, "jio-rls", rank=4)
        errors += [wrong[200:].sum() for wrong in each]
    assert max(errors[1:]) <= errors[0]


def test_rls_and_both_forms_keep_their_error_rate_over_two_million_fading_symbols():
    emulator = Emulator(SMALL.changed({"doppler": 1e-4, "ebn0_db": 6.0, "gain": 5, "users": 2}), 0)
    link, step = emulator.link, 20_000
    front_end = AlignedFrontEnd(emulator.description, link.antennas)
    detectors = [make_detector(name, link) for name in ("rls", "jio-rls")]
    detectors.append(make_detector("jio-rls", link, form="printed", rank=4))
    sent, rates = np.zeros(0, np.uint8), []
    for index in range(100):
        samples, labels = emulator.emit(step)
        (batch,) = front_end.push(index * step * link.gain, samples)
        labels, sent = np.split(np.append(sent, labels), [len(batch.vectors)])
        outputs = [detector.process(batch.vectors, batch.known) for detector in detectors]
        assert np.isfinite(outputs).all()
        rates.append([count_bit_errors(decide_labels(x, "qpsk"), labels).mean() / 2 for x in outputs])
    early, late = np.mean(rates[:40], axis=0), np.mean(rates[60:], axis=0)
    assert (late < 1.3 * early).all() and (late < [0.03, 0.03, 0.2]).all()


@pytest.mark.parametrize("settings", [{}, {"rank": 8}, {"rank_rule": "extended"}, {"start": "code"}], ids=str)
def test_it_holds_where_the_memory_is_much_shorter_than_the_filter(settings):
    weak = SMALL.changed({"gain": 120, "ebn0_db": 1, "training_symbols": 1500, "frame_symbols": 2000})
    run = simulate(weak, 0, 1500)
    errors = {}
    for name in ("rls", "jio-rls"):
        own = settings if name == "jio-rls" else {}
        x = make_detector(name, run.link, forgetting=0.985, loading="auto", **own).process(
            run.vectors, run.known
        )
        errors[name] = np.mean(abs(x - run.known[:, 0])[300:] ** 2)
    assert errors["jio-rls"] < 1.03 * errors["rls"]


@pytest.mark.parametrize("reproject", [True, False])
def test_one_column_equals_the_equations(reproject):
    link, r, sent = random_problem(19, 300)
    before, _, T, w = history(r, 5 * sent, np.zeros((19, 1)), reproject=reproject)
    detector = make_detector("jio-rls", link, reproject=reproject, **AS_REFERENCE | {"start": "correlation"})
    np.testing.assert_allclose(detector.process(r, 5 * sent), before[:, -1], atol=1e-7)
    np.testing.assert_allclose(detector.weights, T[-1] @ w[-1], atol=1e-7)
    for change in ({"rank": 4}, {"rank": "auto"}):
        detector.update(change)
        np.testing.assert_allclose(detector.weights, T[-1] @ w[-1], atol=1e-7)
