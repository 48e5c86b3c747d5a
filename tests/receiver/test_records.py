import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.errors import RunError
from receiver.records import RecordMaker, RecordQueue, take_records


def test_a_record_is_strict_json_and_a_copy():
    maker, queue, levels = RecordMaker(), RecordQueue(4000.0), [1.5, np.inf]
    maker.emit_record(
        "cell", np.int64(250), code=np.uint8(5), levels=levels, at=np.array([np.nan, 1j]), id=b"\x01\xff"
    )
    levels.clear()
    queue.add(take_records(maker, 1000.0))
    assert not take_records(maker, 1000.0)
    assert queue.release() == [
        '{"kind": "cell", "seconds": 0.25, "sample": 1000.0, "code": 5, "levels": [1.5, null], '
        '"at": [[null, 0.0], [0.0, 1.0]], "id": "01ff", "format_version": 1}'
    ]


@pytest.mark.parametrize(
    ("kind", "sample", "fields", "cause"),
    [
        ("", 0, {}, "name for its kind"),
        ("cell", np.nan, {}, "finite sample"),
        ("cell", 0, {"seconds": 1}, "field seconds"),
        ("cell", 0, {"codes": {1}}, "a set is not"),
    ],
)
def test_a_bad_record_names_its_fault(kind, sample, fields, cause):
    with pytest.raises(RunError, match=cause):
        RecordMaker().emit_record(kind, sample, **fields)


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 9), st.sampled_from("ab"))), st.integers(1, 30))
def test_records_less_than_a_second_late_come_out_in_order(events, step):
    queue, lines = RecordQueue(10.0), []
    for start in range(0, 60, step):
        queue.add((at / 10, kind, {}) for at, late, kind in events if start <= at + late < start + step)
        lines += queue.release((start + step) / 10)
        assert len(lines) >= sum(at < start + step - 11 for at, _, _ in events)
    found = [(record["sample"], record["kind"]) for record in map(json.loads, lines + queue.release())]
    assert found == sorted((at, kind) for at, _, kind in events)
