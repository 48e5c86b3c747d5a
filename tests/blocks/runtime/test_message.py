import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from blocks.runtime.message import Message, MessageError, decode, encode
from receiver.limits import MAX_MESSAGE_BYTES

DTYPES = st.sampled_from(["u1", "i2", "f8", "c8", "c16"])
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4))
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)
GOOD = [bytes(frame) for frame in encode(Message("x", 1, {"w": np.ones(2)}, {"a": np.ones((2, 3), "c8")}))]


def decodes_or_is_refused(frames):
    try:
        message = decode(frames).message
    except MessageError:
        return
    assert isinstance(message.kind, str) and isinstance(message.first, int) and isinstance(message.meta, dict)
    assert [array.nbytes for array in message.arrays.values()] == [len(frame) for frame in frames[1:]]


@given(st.text(), st.integers(0, 2**62), st.dictionaries(st.text(), ARRAYS, max_size=3), ARRAYS)
def test_messages_come_back_as_sent(kind, first, sent, nested):
    frames = encode(Message(kind, first, {"deep": [nested]}, sent), "run", 7)
    message, run, sequence = decode([bytes(frame) for frame in frames])
    assert (message.kind, message.first, run, sequence) == (kind, first, "run", 7)
    assert list(message.arrays) == list(sent)
    for got, wanted in zip(
        [*message.arrays.values(), *message.meta["deep"]], [*sent.values(), nested], strict=True
    ):
        assert (got.dtype, got.shape, got.tobytes()) == (wanted.dtype, wanted.shape, wanted.tobytes())


def test_arrays_are_not_copied():
    vectors = np.ones((100, 72), np.complex64)
    assert np.shares_memory(decode(encode(Message("x", arrays={"v": vectors}))).message.arrays["v"], vectors)


@given(st.lists(st.binary(max_size=60), max_size=3))
def test_random_bytes_never_crash_the_decoder(frames):
    decodes_or_is_refused(frames)


@given(st.lists(st.tuples(st.integers(0, len(GOOD[0]) - 1), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_headers_never_crash_the_decoder(damage):
    header = bytearray(GOOD[0])
    for place, value in damage:
        header[place] = value
    decodes_or_is_refused([bytes(header), GOOD[1]])


@given(st.sampled_from(["version", "kind", "first", "run", "sequence", "arrays", "meta"]), VALUES, VALUES)
def test_wrong_fields_never_crash_the_decoder(name, value, shape):
    header = msgpack.unpackb(GOOD[0])
    decodes_or_is_refused([msgpack.packb({**header, name: value}), GOOD[1]])
    decodes_or_is_refused([msgpack.packb({**header, "arrays": [["a", "<c8", shape]]}), GOOD[1]])
    decodes_or_is_refused(
        [msgpack.packb({**header, "meta": {"w": msgpack.ExtType(1, msgpack.packb(value))}}), GOOD[1]]
    )


@pytest.mark.parametrize(
    ("change", "frame", "reason"),
    [
        ({"version": 2}, GOOD[1], "format 2 is not supported"),
        ({"arrays": [["a", "|O", [6]]]}, GOOD[1], "dtype must be one of"),
        ({"arrays": [["a", "<c8", [2**40, 2**40]]]}, GOOD[1], "do not make an array"),
        ({"arrays": [["a", "<c8", [0, 2**63]]]}, b"", "shape is not valid"),
        ({"arrays": [["a", "|u1", [MAX_MESSAGE_BYTES]]]}, bytes(MAX_MESSAGE_BYTES), "at most"),
    ],
    ids=["version", "objects", "huge shape", "empty but huge", "oversized"],
)
def test_refusals_name_their_cause(change, frame, reason):
    with pytest.raises(MessageError, match=reason):
        decode([msgpack.packb({**msgpack.unpackb(GOOD[0]), **change}), frame])
