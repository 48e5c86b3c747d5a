"""Samples as text."""

import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.errors import InputError
from receiver.recordings.formats import text_samples
from receiver.recordings.options import MissingFact
from receiver.recordings.stored_file import zstd
from tests.receiver.recordings.samples import opened, play, quantised

SAMPLES = quantised(50, 1) / 4


def write(folder, row, head="", samples=SAMPLES):
    rows = (
        row.format(n=n, t=n / 2.048e6, i=x.real, q=x.imag, x=x) for n, x in enumerate(samples[:, 0].tolist())
    )
    (folder / "x.txt").write_text(head + "".join(rows))
    return folder / "x.txt"


@pytest.mark.parametrize(
    ("head", "row", "rate"),
    [
        ("", "{i}, {q}\n", None),
        ("", "{x}\n", None),
        ("", "{i}{q:+}i\n", None),
        ("", "({i},{q})\n", None),
        ("", "{i}{q:+}i,", None),
        ("", "{n}\t{i}\t{q}\n", None),
        ("Q,I\nV,V\n", "{q},{i}\n", None),
        ("# imag real\n", "{q} {i}\n", None),
        (",I,Q\n", "{n},{i},{q}\n", None),
        ("Time (s),I (V),Q (V)\n", "{t:.9f},{i},{q}\n", 2.048e6),
        ("Q,I,time (us)\n", "{q},{i},{n}\n", 1e6),
        ("", "{t:.6e} {i} {q}\n", 2.048e6),
        ("# fs = 2.048 MHz\n", "{i};{q}\n", 2.048e6),
        ("InputZoom,TRUE\nInputCenter,1e9\nXDelta,4.8828125E-07\nY\n", "{i},{q}\n", 2.048e6),
    ],
)
def test_layouts(tmp_path, head, row, rate):
    source, samples, _ = play(write(tmp_path, row, head), sample_rate=None if rate else 1)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert (source.info.sample_rate, source.info.real, source.warnings) == (rate or 1, False, [])


def test_real_columns_and_antennas(tmp_path):
    assert play(write(tmp_path, "{i}\n", "I\n"), sample_rate=1)[1].tolist() == SAMPLES.real.tolist()
    source, samples, _ = play(write(tmp_path, "{i},{q}\n"), sample_rate=1, channels=2)
    assert source.info.real and (samples @ [1, 1j] == SAMPLES[:, 0]).all()
    named = write(tmp_path, "{q},{i},{i},{q}\n", "I1,I0,Q1,Q0\n")
    np.testing.assert_array_equal(play(named, sample_rate=1)[1], np.c_[SAMPLES, 1j * SAMPLES.conj()])
    with pytest.raises(MissingFact, match="--channels 2 if they are I and Q"):
        opened(write(tmp_path, "{i},{q},{i},{q}\n"), sample_rate=1)


def test_unsigned_bytes_are_centred_on_request(tmp_path):
    path = write(tmp_path, "{i:.0f}\n{q:.0f}\n", samples=np.array([[127 + 128j], [126 + 129j]]))
    assert "--format cu8" in play(path, sample_rate=1)[0].warnings[0]
    assert (256 * play(path, sample_rate=1, format="cu8")[1]).tolist() == [[-1 + 1j], [-3 + 3j]]


@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # a remark\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.integers(64, 200),
    st.integers(0, 49),
)
def test_any_dialect_in_any_blocks(tmp_path_factory, style, ending, encoding, block, start):
    path = write(tmp_path_factory.getbasetemp(), "{i}|{q}\n", "I|Q\n")
    text = path.read_text().replace(".", style[1]).replace("|", style[0]).replace("\n", ending)
    path.write_bytes(text.encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_samples, "_BLOCK_BYTES", 4 * block)
        np.testing.assert_array_equal(play(path, sample_rate=1, start=start, most=7)[1], SAMPLES[start:])


def test_a_long_file_is_streamed_and_checked_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(text_samples, "_BLOCK_BYTES", 1 << 12)
    (tmp_path / "x.csv").write_text("12,-3\n" * 70_000)
    play(write(tmp_path, "{i},{q}\n"), sample_rate=1)
    tracemalloc.start()
    with opened(tmp_path / "x.csv", sample_rate=1) as source:
        total = sum(chunk.samples.sum() for chunk in iter(lambda: source.read(1000), None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 840_000 - 210_000j and peak < 8 * 70_000
    (tmp_path / "x.csv").write_text("12,-3\n" * 9000 + "12,x\n")
    with pytest.raises(InputError, match="line 9001: 'x' is not a number"):
        opened(tmp_path / "x.csv", sample_rate=1)


def test_what_would_be_misread_is_said(tmp_path):
    with pytest.raises(InputError, match="line 2: 'nan' is not a number"):
        opened(write(tmp_path, "{i},{q}\n", "I,Q\nnan,1\n"), sample_rate=1)
    with pytest.raises(InputError, match="'q' has no values"):
        opened(write(tmp_path, "{i},\n", "I,Q\n"), sample_rate=1)
    with pytest.raises(InputError, match="'q' has no values"):
        opened(write(tmp_path, "{t:.9f},{i},\n", "Zeit (ms),I,Q\n"))
    with pytest.raises(InputError, match="magnitudes and phases"):
        opened(write(tmp_path, "{i},{q}\n", "Magnitude,Phase\n"), sample_rate=1)
    (tmp_path / "x.csv").write_text("t,I,Q\n" + "".join(f"{n + 9 * (n > 20)}e-6,1,-1\n" for n in range(50)))
    assert "uneven" in play(tmp_path / "x.csv", sample_rate=1)[0].warnings[0]


@pytest.mark.parametrize(
    ("name", "unit"),
    [("ms", 1e-3), ("Zeit (ms)", 1e-3), ("t/\u00b5s", 1e-6), ("elapsed_nanoseconds", 1e-9), ("TimeMs", 1e-3)],
)
def test_the_unit_of_a_time_column(tmp_path, name, unit):
    rows = "".join(f"{n / 2.048e6 / unit:.10g},{x.real},{x.imag}\n" for n, x in enumerate(SAMPLES[:, 0]))
    (tmp_path / "x.csv").write_text(f"{name},I,Q\n{rows}", encoding="utf-8")
    source, samples, _ = play(tmp_path / "x.csv")
    assert source.info.sample_rate == 2.048e6 and (samples == SAMPLES).all()


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        *(
            (f"fs = {value}", 2.048e6)
            for value in ("2048*1000", "2.048 x 10^6 Hz", "4096e3/2", "2**11 * 1e3")
        ),
        *((f"fs = {value}", 2.048e6) for value in ("2*1024 kHz", "2048000 // Hz", "2.048 MS/s - the usual")),
        *(
            (f"fs = {value}", None)
            for value in ("2048*k", "2000 + 48e3", "2048 * 1000 + 1", "2048/0", "4096/n")
        ),
        *(
            ("sample_period = 0.5 us", 2e6),
            ("sample interval (ms): 0.001", 1e6),
            ("XDelta = 1/2048000", 2.048e6),
        ),
        ("Zeit (min),I,Q", None),
    ],
)
def test_a_stated_rate_is_worked_out_or_asked_for(tmp_path, line, rate):
    path = (
        write(tmp_path, "{t:.9f},{i},{q}\n", line + "\n")
        if "," in line
        else write(tmp_path, "{i},{q}\n", f"# {line}\n")
    )
    if rate:
        assert play(path)[0].info.sample_rate == rate
    else:
        with pytest.raises(MissingFact, match="--sample-rate"):
            opened(path)


def test_one_column_with_decimal_commas(tmp_path):
    path, values = tmp_path / "x.csv", np.random.default_rng(0).standard_normal(40).round(4)
    path.write_text("".join(f"{value:g}\n" for value in [*values, 2]).replace(".", ","))
    source, samples, _ = play(path, sample_rate=1)
    assert source.info.real and np.allclose(samples[:, 0], [*values, 2])
    path.write_text("0,7903\n0,1234\n0,5678\n")
    with pytest.raises(MissingFact, match="--format rf32 if that is one number"):
        opened(path, sample_rate=1)
    assert play(path, sample_rate=1, format="rf32")[1][0] == np.float32(0.7903)
    assert play(path, sample_rate=1, format="cf32")[1][0] == 7903j
    path.write_text("127,128\n99,130\n" * 20)
    assert play(path, sample_rate=1)[1][1] == 99 + 130j


@pytest.mark.parametrize(
    ("head", "row", "warns"),
    [
        ("0,1\n", "{i},{q}\n", False),
        ('"0"; "1";\n', "{i}; {q};\n", False),
        ("0\n", "{x}\n", False),
        (",0,1\n", "{n},{i},{q}\n", False),
        ("0,1\n", "{i:.0f},{q:.0f}\n", True),
    ],
)
def test_the_header_that_pandas_writes(tmp_path, head, row, warns):
    source, samples, _ = play(write(tmp_path, row, head, 4 * SAMPLES), sample_rate=1)
    assert (samples == 4 * SAMPLES).all() and bool(source.warnings) == warns


def test_a_first_sample_of_small_whole_numbers_is_no_header(tmp_path):
    (tmp_path / "x.csv").write_text("0,1\n" + "-1,0\n1,-1\n" * 20)
    assert play(tmp_path / "x.csv", sample_rate=1)[1][0] == 1j


@pytest.mark.parametrize("rest", ["1.5", "1.5,", "1.5,-", "1.5,2e", "-"])
@pytest.mark.parametrize("block", [64, 1 << 19])
def test_a_table_cut_within_its_last_row(tmp_path, monkeypatch, rest, block):
    monkeypatch.setattr(text_samples, "_BLOCK_BYTES", block)
    path = write(tmp_path, "{i},{q}\n")
    path.write_text(path.read_text() + rest)
    source, samples, _ = play(path, sample_rate=1)
    assert (samples == SAMPLES).all() and "cut short" in source.warnings[0]


def test_a_compressed_table_that_is_cut_short(tmp_path):
    many = quantised(5000, 1)
    (tmp_path / "x.csv.gz").write_bytes(
        gzip.compress(write(tmp_path, "{i},{q}\n", "", many).read_bytes())[:-999]
    )
    source, samples, _ = play(tmp_path / "x.csv.gz", sample_rate=1, most=4000)
    assert (
        len(samples) > 4000 and (samples == many[: len(samples)]).all() and "cut short" in source.warnings[0]
    )


@pytest.mark.parametrize(
    "filler", [b"\n", b" " * 9999 + b"\n", b"# a remark\n"], ids=["blank", "spaces", "remarks"]
)
def test_endless_lines_without_samples_are_refused_early(tmp_path, filler):
    frame = zstd.compress(filler * ((1 << 24) // len(filler)))
    (tmp_path / "x.csv.zst").write_bytes(zstd.compress(b"1,2\n3,4\n") + frame * 1000)
    with pytest.raises(InputError, match="nearly all blank lines"):
        opened(tmp_path / "x.csv.zst", sample_rate=1)


def test_zstd_with_a_long_window(tmp_path):
    with zstd.open(tmp_path / "x.cf32.zst", "wb", options={zstd.CompressionParameter.window_log: 28}) as file:
        file.write(SAMPLES.astype("<c8").tobytes())
    assert (play(tmp_path / "x.cf32.zst", sample_rate=1)[1] == SAMPLES).all()
