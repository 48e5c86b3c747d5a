"""What a detector may know of the signal."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.limits import MAX_ANTENNAS, MAX_USERS, MAX_VECTOR_LENGTH, check_range
from receiver.link.modulation import BITS_PER_SYMBOL


@dataclass(frozen=True, eq=False)
class Link:
    """Codes, array size and modulation.

    `codes` is (K, N), real or complex, and row 0 is the wanted user. Each row is scaled to unit
    energy, so +-1 chips are fine. `delay_span` is the L whole chips within which every path arrives.
    `untrained` lists the users of whom no symbol is ever known. On the track of one user among
    several, `user` is its number, and the link describes it alone.
    """

    codes: np.ndarray
    antennas: int = 1
    delay_span: int = 1
    modulation: str = "qpsk"
    untrained: tuple[int, ...] = ()
    user: int | None = None

    def __post_init__(self) -> None:
        if self.modulation not in BITS_PER_SYMBOL:
            raise unknown_choice("modulation", self.modulation, BITS_PER_SYMBOL)
        for name, highest in (("antennas", MAX_ANTENNAS), ("delay_span", MAX_VECTOR_LENGTH)):
            value = getattr(self, name)
            if not isinstance(value, Integral):
                raise InputError(f"{name} must be a whole number, not {value!r}")
            check_range(name, int(value), highest)
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "codes", _unit_energy(self.codes))
        check_vector_length(self.antennas, self.gain, self.delay_span)

    @property
    def users(self) -> int:
        """K."""
        return int(self.codes.shape[0])

    @property
    def gain(self) -> int:
        """N, chips per symbol."""
        return int(self.codes.shape[1])

    @property
    def window(self) -> int:
        """M = N + L - 1, chips per antenna in one vector."""
        return self.gain + self.delay_span - 1

    @property
    def vector_length(self) -> int:
        """JM."""
        return self.antennas * self.window

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]


def check_vector_length(antennas: int, gain: int, delay_span: int) -> None:
    length = antennas * (gain + delay_span - 1)
    check_range("the vector length, antennas * (gain + delay_span - 1),", length, MAX_VECTOR_LENGTH)


def _unit_energy(given: object) -> np.ndarray:
    try:
        codes = np.atleast_2d(np.asarray(given))
    except ValueError:
        raise InputError("codes must all have the same number of chips") from None
    if codes.ndim != 2 or codes.dtype.kind not in "iufc":
        raise InputError(f"codes must be numbers of shape (users, chips), not {codes.dtype} {codes.shape}")
    check_range("the number of codes", codes.shape[0], MAX_USERS)
    check_range("the number of chips in a code", codes.shape[1], MAX_VECTOR_LENGTH)
    codes = np.array(codes, np.complex128 if codes.dtype.kind == "c" else np.float64, order="C")
    norms = np.linalg.norm(codes, axis=1, keepdims=True)
    usable = np.isfinite(norms) & (norms > 0)
    if not usable.all():
        raise InputError(f"code {int(np.argmin(usable))} is all zero or not finite")
    # Codes that already have unit energy stay bit for bit, so a stored link gives the same decisions.
    return codes / np.where(np.abs(norms - 1) < 1e-12, 1.0, norms)
