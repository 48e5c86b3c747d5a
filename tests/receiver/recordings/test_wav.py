import struct

import numpy as np
import pytest

from receiver.errors import InputError
from tests.receiver.recordings.samples import interleaved, opened, play, quantised, riff_chunk, wav_bytes

SAMPLES = quantised(200, 1)
DATA = interleaved(SAMPLES, "<i2").tobytes()
TRAILER = riff_chunk(b"LIST", b"INFOabcd")
EXTENSIBLE = struct.pack("<HHIH14x", 22, 16, 3, 1)
QUIRKS = {
    "size never filled in": wav_bytes(riff_chunk(b"data", DATA, 0)),
    "size left at its maximum": wav_bytes(riff_chunk(b"data", DATA, 2**32 - 1)),
    "stale size": wav_bytes(riff_chunk(b"data", DATA, 400)),
    "wrong block alignment": wav_bytes(riff_chunk(b"data", DATA), align=2),
    "chunks around the data": wav_bytes(riff_chunk(b"JUNK", b"odd"), riff_chunk(b"data", DATA), TRAILER),
    "missing pad byte": wav_bytes(riff_chunk(b"JUNK", b"odd")[:-1], riff_chunk(b"data", DATA)),
    "ID3v1 tag": wav_bytes(riff_chunk(b"data", DATA), b"TAG" + b"title".ljust(125)),
    "extensible": wav_bytes(riff_chunk(b"data", DATA), encoding=0xFFFE, extra=EXTENSIBLE),
    "RF64": wav_bytes(
        riff_chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 200, 0)),
        riff_chunk(b"data", DATA, 2**32 - 1),
        TRAILER,
        mark=b"RF64",
    ),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirks(tmp_path, quirk):
    (tmp_path / "x.wav").write_bytes(QUIRKS[quirk])
    source, samples, _ = play(tmp_path / "x.wav")
    np.testing.assert_array_equal(32768 * samples, SAMPLES)
    assert not source.warnings


@pytest.mark.parametrize("trailer", [b"", TRAILER])
def test_size_that_overflowed(tmp_path, trailer):
    with (tmp_path / "x.wav").open("wb") as file:
        file.write(wav_bytes(riff_chunk(b"data", b"", len(DATA))))
        file.seek(2**32, 1)
        file.write(DATA + trailer)
    with opened(tmp_path / "x.wav") as source:
        source.seek(2**30)
        np.testing.assert_array_equal(32768 * source.read(1000).samples, SAMPLES)


@pytest.mark.parametrize(
    "auxi",
    [
        struct.pack("<32xI128x", 7_100_000),
        '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000"/>'.encode("utf-16"),
    ],
)
def test_centre_frequency(tmp_path, auxi):
    (tmp_path / "x.wav").write_bytes(wav_bytes(riff_chunk(b"auxi", auxi), riff_chunk(b"data", DATA)))
    assert play(tmp_path / "x.wav")[0].info.centre_hz == 7.1e6


@pytest.mark.parametrize("flags", [{"channels": 2}, {"format": "ri16"}])
def test_stereo_as_two_real_antennas(tmp_path, flags):
    (tmp_path / "x.wav").write_bytes(wav_bytes(riff_chunk(b"data", DATA)))
    np.testing.assert_array_equal(32768 * play(tmp_path / "x.wav", **flags)[1], interleaved(SAMPLES, float))


def test_eight_bits_read_as_the_same_bytes_do_in_a_raw_file(tmp_path):
    (tmp_path / "x.wav").write_bytes(wav_bytes(riff_chunk(b"data", DATA), bits=8))
    (tmp_path / "x.cu8").write_bytes(DATA)
    np.testing.assert_array_equal(play(tmp_path / "x.wav")[1], play(tmp_path / "x.cu8", sample_rate=1)[1])


@pytest.mark.parametrize("cut", [3, 4])
def test_cut(tmp_path, cut):
    (tmp_path / "x.wav").write_bytes(wav_bytes(riff_chunk(b"data", DATA))[:-cut])
    source, samples, _ = play(tmp_path / "x.wav")
    assert len(samples) == 199 and "cut" in source.warnings[0]


def test_compressed_audio_is_refused(tmp_path):
    (tmp_path / "x.wav").write_bytes(wav_bytes(riff_chunk(b"data", DATA), encoding=85))
    with pytest.raises(InputError, match="only PCM"):
        opened(tmp_path / "x.wav")
