"""ION sidecars: a real one, and made ones whose bits are laid out here as strings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.errors import InputError
from receiver.recordings.opening import files_of_recording
from receiver.recordings.options import SourceOptions
from receiver.signals.gps.codes import ca_code
from tests.receiver.recordings.samples import opened, play

L1, L5 = 1575.42e6, 1176.45e6


def elements(**values):
    return "".join(f"<{key}>{value}</{key}>" for key, value in values.items())


def stream(name="x", band="L1", **changes):
    values = {"ratefactor": 1, "quantization": 4, "packedbits": 8, "format": "IQ", "encoding": "TC"} | changes
    return f'<stream id="{name}">{elements(**values)}<band id="{band}"/></stream>'


def sidecar(streams=None, chunk=(), block=(), files=None, centre=1575.42, translated=0):
    chunk = elements(**{"sizeword": 1, "countwords": 1, "endian": "Little"} | dict(chunk))
    files = "".join(f'<file>{elements(**file)}<lane id="l"/></file>' for file in files or [{"url": "x.dat"}])
    return f"""
    <?xml version="1.0" encoding="UTF-8"?>
    <metadata xmlns="http://www.ion.org/standards/sdrwg/schema/metadata.xsd">
    <system id="s"><freqbase format="MHz">4</freqbase></system>
    <band id="L1"><centerfreq format="MHz">{centre}</centerfreq>
      <translatedfreq format="kHz">{translated}</translatedfreq></band>
    <band id="L5"><centerfreq format="GHz">1.17645</centerfreq></band>
    <lane id="l"><system id="s"/><block>{elements(**dict(block))}
      <chunk>{chunk}<lump>{streams or stream()}</lump></chunk></block></lane>{files}</metadata>"""


def write(folder, text, data=bytes(range(16))):
    (folder / "x.dat").write_bytes(data)
    (folder / "x.sdrx").write_text(text)
    return folder / "x.sdrx"


def test_a_real_recording_shows_its_satellite_on_both_antennas(recordings):
    path = recordings / "ion" / "SX3_AltBOC_DualRF.smfx"
    with opened(path, carrier_hz=L1) as source:
        info, samples = source.info, source.read(20_000).samples
    assert (info.sample_rate, info.channels, info.real, info.start_time) == (20e6, 2, True, 1453194000)
    time = np.arange(20_000) / 20e6
    baseband = samples.T * np.exp(-2j * np.pi * (info.if_hz + 700) * time)
    replica = ca_code(3)[(time * 1.023e6).astype(int)]
    peaks = np.abs(np.fft.ifft(np.fft.fft(baseband) * np.fft.fft(replica).conj())).argmax(axis=1)
    assert np.abs(peaks - 5925).max() <= 3 and not source.warnings
    with opened(f"{path}:L5") as source:
        assert (source.info.sample_rate, round(source.info.if_hz)) == (100e6, -25_000_532)
    with opened(next(path.parent.glob("*Band3*"))) as source:
        np.testing.assert_array_equal(source.read(20_000).samples, samples[:, 1:])


@given(
    bits=st.sampled_from([2, 3, 4, 8, 12, 16, 20]),
    layout=st.sampled_from(["IF", "IFn", "IQ", "IQn", "InQ", "QI", "QnI"]),
    factor=st.integers(1, 3),
    before=st.integers(1, 9),
    spare=st.integers(0, 3),
    word=st.sampled_from([1, 2, 4, 8]),
    sides=st.tuples(*[st.sampled_from(["Left", "Right"])] * 3),
    endian=st.sampled_from(["Little", "Big"]),
    padding=st.sampled_from(["Head", "Tail"]),
    frame=st.sampled_from([(0, 0, 0), (3, 2, 1)]),
)
def test_any_layout(
    tmp_path_factory, bits, layout, factor, before, spare, word, sides, endian, padding, frame
):
    (shift, alignment, word_shift), (header, cycles, footer) = sides, frame
    parts = 1 if "F" in layout else 2
    packed = factor * parts * bits + spare
    words = -(-(before + packed) // (8 * word))
    lumps, left_over = divmod(8 * word * words, before + packed)
    values = np.random.default_rng(0).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (4, lumps, factor, parts))
    data = b""
    for number, chunk in enumerate(values):
        text = ""
        for lump in chunk:
            own = "".join(
                f"{value % 2**bits:0{bits}b}" for value in lump[:: -1 if shift == "Right" else 1].flat
            )
            text += "1" * before + (own + "1" * spare if alignment == "Left" else "1" * spare + own)
        text = "1" * left_over + text if padding == "Head" else text + "1" * left_over
        cut = [int(text[at : at + 8 * word], 2) for at in range(0, len(text), 8 * word)]
        stored = b"".join(
            each.to_bytes(word, endian.lower()) for each in cut[:: -1 if word_shift == "Right" else 1]
        )
        data += stored + b"F" * footer if number % 2 else b"H" * header + stored
    other = stream("other", "L5", quantization=1, packedbits=before, format="IF", alignment="Left")
    fields = {"ratefactor": factor, "quantization": bits, "packedbits": packed, "format": layout}
    text = sidecar(
        other + stream(shift=shift, alignment=alignment, **fields),
        {
            "sizeword": word,
            "countwords": words,
            "endian": endian,
            "padding": padding,
            "wordshift": word_shift,
        },
        {"cycles": cycles, "sizeheader": header, "sizefooter": footer},
    )
    source, samples, _ = play(write(tmp_path_factory.getbasetemp(), text, data), carrier_hz=L1, most=5)
    weights = {
        "IF": [1],
        "IFn": [-1],
        "IQ": [1, 1j],
        "IQn": [1, -1j],
        "InQ": [-1, 1j],
        "QI": [1j, 1],
        "QnI": [-1j, 1],
    }
    np.testing.assert_array_equal(samples.ravel(), (values @ weights[layout]).ravel() / 2 ** (bits - 1))
    assert source.info.sample_rate == 4e6 * factor and not source.warnings


def test_the_carrier_or_the_user_picks_the_band(tmp_path):
    path = write(
        tmp_path, sidecar(stream("a", "L5") + stream("b") + stream("c"), {"countwords": 3}), b"\x10\x20\x30"
    )
    assert (8 * play(path, carrier_hz=L5)[1]).tolist() == [[1]]
    assert (8 * play(path, carrier_hz=L1)[1]).tolist() == [[2, 3]]
    assert (8 * play(f"{path}:c", carrier_hz=L1)[1]).tolist() == [[3]]
    assert "L5 at 1176.45 MHz, L1 at 1575.42 MHz); L1 is taken" in play(path)[0].warnings[0]
    with pytest.raises(InputError, match=r"no band .* holds 2405 MHz"):
        opened(path, carrier_hz=2405e6)
    with pytest.raises(InputError, match="choose from: L5, a, l, L1, b, c"):
        opened(f"{path}:L2")


@pytest.mark.parametrize(
    ("centre", "translated", "if_hz"), [(1575, 0, 420e3), (1575, 100, 520e3), (1575, 420, 420e3)]
)
def test_where_the_carrier_sits(tmp_path, centre, translated, if_hz):
    info = play(write(tmp_path, sidecar(centre=centre, translated=translated)), carrier_hz=L1)[0].info
    assert (info.centre_hz, info.if_hz) == (L1, if_hz)


def test_a_band_that_is_not_played_is_still_an_input(tmp_path):
    lump = f"<lump>{stream('y', 'L5')}</lump>"
    chunk = elements(sizeword=1, countwords=1, endian="Little")
    lane = f'<lane id="m"><system id="s"/><block><chunk>{chunk}{lump}</chunk></block></lane>'
    more = f'{lane}<file><url>y.dat</url><lane id="m"/></file></metadata>'
    path = write(tmp_path, sidecar().replace("</metadata>", more))
    (tmp_path / "y.dat").write_bytes(bytes(16))
    (tmp_path / "z.dat").write_bytes(bytes(16))
    for spec in (f"{path}:L1", str(tmp_path / "x.dat")):
        files = files_of_recording([spec], SourceOptions())
        assert str(tmp_path / "y.dat") in files and str(tmp_path / "z.dat") not in files


def test_the_files_of_a_lane_follow_each_other(tmp_path):
    files = [
        {"url": r"C:\data\Y.DAT", "timestamp": "2020-01-01T00:00:00.000010Z", "offset": 1},
        {"url": "x.dat", "timestamp": "2020-01-01T00:00:00.000000Z"},
    ]
    (tmp_path / "y.dat").write_bytes(b"\xff\x30")
    path = write(tmp_path, sidecar(files=files), b"\x10\x20")
    _, samples, indices = play(path)
    assert ((8 * samples).ravel().tolist(), indices.tolist()) == ([1, 2, 3], [0, 1, 40])
    assert {str(tmp_path / "x.dat"), str(tmp_path / "y.dat")} < set(
        files_of_recording([str(path)], SourceOptions())
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (sidecar(stream(packedbits=4)), "<packedbits> 4, but .* need 8"),
        (sidecar(stream(packedbits=16, quantization=8)), "8 bits by <sizeword> and <countwords>"),
        (sidecar(stream(quantization=2)), "<alignment>"),
        (sidecar(stream(quantization="two")), "<quantization> 'two'"),
        (sidecar(stream(encoding="BCD")), "<encoding> 'BCD'"),
        (sidecar(stream(encoding="FP")), "does not fit its <encoding> FP"),
        (sidecar(stream(band="E6")), '<band id="E6"> is referred to'),
        (sidecar(chunk={"countwords": 10**9}), "<countwords>"),
        (sidecar().replace('"MHz">4', '"MHz">0'), "<freqbase>"),
        (sidecar(files=[{"url": "../other.dat"}]), "<url> other.dat is not beside it"),
        (sidecar().partition("</packedbits>")[0], "cut short at <packedbits>"),
        ('<!DOCTYPE m [<!ENTITY a "b">]><metadata>&a;</metadata>', "DOCTYPE"),
        (sidecar() + " " * 2**20, "limit of 1 MB"),
    ],
    ids=range(13),
)
def test_a_bad_sidecar_names_the_field(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        opened(write(tmp_path, text))


def test_the_short_spellings_of_the_standards_own_example(tmp_path):
    def played(**words):
        return play(write(tmp_path, sidecar(chunk={"sizeword": 2, "countwords": 2, **words})))[1]

    short = played(endian="L", padding="N", wordshift="R")
    assert (short == played(endian="Little", padding="None", wordshift="Right")).all()
    assert (short != played(endian="B", wordshift="R")).any() and (short != played(wordshift="L")).any()
