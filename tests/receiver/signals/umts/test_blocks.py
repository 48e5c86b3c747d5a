import numpy as np
import pytest

from receiver.signals.umts.blocks import block_number, block_symbols, read_block, with_number
from receiver.signals.umts.repeats import Contents, Repeats
from receiver.signals.umts.standard import channel_code, scrambling_code, synchronisation_codes
from receiver.signals.umts.system_information import network_codes


def random_block(draws):
    return np.packbits(draws.integers(2, size=246)).tobytes()


def heard(block, snr_db, draws):
    symbols, noise = block_symbols(block), 10 ** (-snr_db / 10)
    errors = draws.normal(size=(*symbols.shape, 2)).view(complex)[..., 0] * np.sqrt(noise / 2)
    return (np.sqrt(8) / noise * (symbols + errors)).astype(np.complex64)


def test_scrambling_is_that_of_the_shift_registers():
    x, y = [1] + [0] * 17, [1] * 18
    for i in range(180_000):
        x.append(x[i + 7] ^ x[i])
        y.append(y[i + 10] ^ y[i + 7] ^ y[i + 5] ^ y[i])
    for code in (0, 511):
        z = 1 - 2 * (np.array(x[16 * code :][:170_000]) ^ y[:170_000])
        assert np.allclose(scrambling_code(code) * np.sqrt(2), z[:38400] + 1j * z[131072:][:38400])


def test_codes_are_orthogonal():
    for codes in (synchronisation_codes(), np.array([channel_code(256, code) for code in range(256)])):
        assert np.array_equal(codes @ codes.T, 256 * np.eye(len(codes)))
    assert channel_code(4, 1).tolist() == [1, 1, -1, -1]


def test_most_blocks_are_read_at_one_decibel():
    draws = np.random.default_rng(0)
    blocks = [random_block(draws) for _ in range(100)]
    read = [read_block(heard(block, 1, draws)) for block in blocks]
    assert all(one in (None, block) for one, block in zip(read, blocks, strict=True))
    assert sum(one is not None for one in read) > 65


def test_an_expected_content_helps_but_cannot_make_a_block():
    draws, right, helped = np.random.default_rng(1), 0, 0
    assert read_block(np.zeros((2, 135))) is None and read_block(np.full((2, 135), 9 + 9j)) is None
    for _ in range(100):
        block = random_block(draws)
        llrs = heard(block, -1.5, draws)
        right += read_block(llrs) == block
        helped += read_block(llrs, expected=block) == block
        # Another cell's block, which differs in a single bit, and one that is wholly different.
        other = block[:12] + bytes([block[12] ^ 4]) + block[13:]
        assert read_block(llrs, block_number(block), other) in (None, block)
        assert read_block(heard(random_block(draws), -3, draws), None, block) is None
    assert right < 5 and helped > 60


def test_a_block_that_is_never_readable_alone_is_learnt_from_its_repeats():
    draws, repeats, contents = np.random.default_rng(2), Repeats(), Contents()
    master, read = random_block(draws), []
    for number in range(60):
        block = with_number(master if number % 4 == 0 else random_block(draws), number)
        llrs = heard(block, -2, draws)
        expected = repeats.expected(30 * number, llrs.reshape(30, 9), contents).get(2 * number)
        read += [number] * (read_block(llrs, expected=expected) == block)
    assert len(read) >= 5 and all(number % 4 == 0 and number for number in read)


MASTER = "1 010 00 0011 0001 0000 1 0100 0001 0000"


@pytest.mark.parametrize(
    ("payload", "codes"),
    [
        (f"0001 00000 0001 {MASTER}", ("310", "410")),
        (f"1001 00000 {MASTER}", ("310", "410")),
        (f"0111 0001 00111 00000010 111 00000 00011110 {MASTER}", ("310", "410")),
        (f"0100 00101 0001 00000001 11 00000 0001 00011110 {MASTER}", ("310", "410")),
        (f"0001 00011 0001 {MASTER}", None),
        (f"0010 00000 0001 {MASTER}", None),
        ("0001 00000 0001 1 010 01 0011 0001 0000", None),
        ("0111 1111 00111 11111111", None),
    ],
)
def test_the_network_is_read_from_each_kind_of_payload(payload, codes):
    bits = ("1" * 11 + payload.replace(" ", "")).ljust(248, "0")
    assert network_codes(int(bits, 2).to_bytes(31)) == codes
