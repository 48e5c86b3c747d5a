import numpy as np
import pytest

from blocks.runtime import journal as journalling
from blocks.runtime.journal import CAPACITY, SLOTS, Journal


@pytest.mark.parametrize("compact", [False, True])
def test_the_ring_keeps_every_unreleased_message_through_wraps_and_reopening(tmp_path, compact, monkeypatch):
    monkeypatch.setattr(journalling, "_SHORTEST_TURN", 1000)
    monkeypatch.setattr(journalling, "_ROOM_FACTOR", 1)
    random = np.random.default_rng(0)
    journal, model, refusals = Journal(tmp_path / "j", 8000, compact), {}, 0
    for _ in range(3000):
        frames = [random.bytes(random.integers(0, 900)) for _ in range(random.integers(1, 4))]
        if journal.append(frames):
            model[journal.head - 1] = frames
        else:
            refusals += 1
            assert journal.tail < journal.head
            journal.release(random.integers(journal.tail, journal.head + 1).item())
        if random.random() < 0.02:
            journal = Journal(tmp_path / "j", 8000, compact)
        assert all(journal.frames(number) == model[number] for number in range(journal.tail, journal.head))
    assert refusals > 100 and journal.head == len(model) > 1000


def test_small_messages_are_bounded_in_number(tmp_path):
    journal = Journal(tmp_path / "j")
    assert sum(journal.append([b"x"]) for _ in range(SLOTS + 5)) == SLOTS


def test_a_compact_ring_touches_little_memory_and_still_has_all_its_room(tmp_path):
    journal, message = Journal(tmp_path / "j", compact=True), [b"x" * 50_000]
    for _ in range(1000):
        assert journal.append(message)
        journal.release(journal.head - 10)
    assert np.count_nonzero(np.fromfile(tmp_path / "j", np.uint8)) < CAPACITY // 8
    journal.release(journal.head)
    assert sum(journal.append(message) for _ in range(1000)) * 50_000 > 0.95 * CAPACITY


def test_a_compact_ring_has_room_for_a_fast_stream_between_releases(tmp_path):
    journal, message = Journal(tmp_path / "journal", compact=True), [bytes(1 << 19)]
    for _ in range(12):
        assert all(journal.append(message) for _ in range(20))
        journal.release(journal.head - 1)


def test_it_says_beforehand_whether_a_like_message_would_fit(tmp_path):
    journal, random, answers = Journal(tmp_path / "j", 8000), np.random.default_rng(0), []
    for _ in range(200):
        answers.append(journal.has_room)
        assert journal.append([bytes(1500)]) == answers[-1]
        journal.release(journal.tail + (random.random() < 0.6))
    assert 20 < sum(answers) < 180
