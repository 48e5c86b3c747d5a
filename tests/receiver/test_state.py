import gc
import weakref
from collections import deque

import msgpack
import numpy as np
import pytest

from receiver import Link
from receiver.signals.front_end import Vectors
from receiver.state import StateError, clone, freeze, thaw


def test_state_survives_msgpack_with_sharing_and_types_intact():
    shared = np.arange(6.0).reshape(2, 3).T
    record = np.zeros(2, np.dtype([("a", "i1"), ("b", "c16", (2,))], align=True))
    record["b"] = 1j
    generator = np.random.default_rng(1)
    value = {
        "twice": [shared, shared],
        "mixed": (1j, np.float32(2), 2**100, deque([1], 3), {4}, np.zeros((0, 3))),
        "link": Link(np.ones((2, 4))),
        "run": Vectors(1, 2.0, shared, record),
        7: generator,
    }
    tree, arrays = freeze(value)
    copy = thaw(msgpack.unpackb(msgpack.packb(tree)), arrays)
    assert copy["twice"][0] is copy["twice"][1] is copy["run"].vectors
    assert np.array_equal(copy["twice"][0], shared) and not np.shares_memory(copy["twice"][0], shared)
    assert copy["mixed"][:5] == value["mixed"][:5] and type(copy["mixed"][1]) is np.float32
    assert copy["mixed"][5].shape == (0, 3) and copy["link"].gain == 4
    assert copy["run"].known.dtype == record.dtype and np.array_equal(copy["run"].known, record)
    assert copy[7].random() == generator.random()


def test_code_is_not_state():
    with pytest.raises(StateError, match="function"):
        clone({"callback": lambda: None})


@pytest.mark.parametrize("name", ["subprocess:Popen", "receiver.state:deque", "receiver.state:sys"])
def test_classes_from_elsewhere_are_refused(name):
    with pytest.raises(StateError):
        thaw(["object", name, ["dict", []]], [])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("receiver.recordings.base:Chunk", "receiver.stream"),
        ("receiver.emulator.channel:Ramp", "receiver.signals.cdma.emulator.channel"),
    ],
)
def test_a_class_that_has_moved_is_rebuilt_from_its_old_name(old, new):
    assert type(thaw(["record", old, []], [])).__module__ == new


def test_saving_and_restoring_hold_on_to_nothing():
    """Or the samples of many checkpoints would pile up between full collections."""
    gc.disable()
    try:
        state = {"held": np.ones(4)}
        copy = clone(state)
        watched = [weakref.ref(each["held"]) for each in (state, copy)]
        del state, copy
        assert [each() is None for each in watched] == [True, True]
    finally:
        gc.enable()
