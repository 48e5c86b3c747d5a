import numpy as np

from blocks.runtime.journal import SLOTS, Journal


def test_the_ring_keeps_every_unreleased_message_through_wraps_and_reopening(tmp_path):
    random = np.random.default_rng(0)
    journal, model, refusals = Journal(tmp_path / "j", 8000), {}, 0
    for _ in range(3000):
        frames = [random.bytes(random.integers(0, 900)) for _ in range(random.integers(1, 4))]
        if journal.append(frames):
            model[journal.head - 1] = frames
        else:
            refusals += 1
            assert journal.tail < journal.head
            journal.release(random.integers(journal.tail, journal.head + 1).item())
        if random.random() < 0.02:
            journal = Journal(tmp_path / "j", 8000)
        assert all(journal.frames(number) == model[number] for number in range(journal.tail, journal.head))
    assert refusals > 100 and journal.head == len(model) > 1000


def test_small_messages_are_bounded_in_number(tmp_path):
    journal = Journal(tmp_path / "j")
    assert sum(journal.append([b"x"]) for _ in range(SLOTS + 5)) == SLOTS
