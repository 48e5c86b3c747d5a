"""Which antennas are fit to use."""

import numpy as np

# Samples of each block that are looked at, and the fewest that are not silent which allow a verdict.
_LOOKED_AT, _FEWEST = 256, 64
# Under a jammer 80 dB strong, two antennas still differ by 1e-8 of their power. A copy differs by less.
_COPY = 1e-11
# An antenna with this share of the median antenna's power is likely to be unplugged.
_WEAK = 0.01
_DEAD = 1e-12
# Converters of up to four bits reach their limits by design.
_FEWEST_LEVELS, _CLIPPED_SHARE = 17, 0.02


class Antennas:
    """`used` lists those that are alive and no copy of another. `sound` leaves out weak ones too.

    A copy must be left out because it would cancel its original, wanted signal and all.
    """

    def __init__(self, count: int) -> None:
        self.used = self.sound = list(range(count))
        self._originals: dict[int, int] = {}
        self._count = count
        self._alive = self.used

    def changed(self, block: np.ndarray) -> bool:
        """Whether an antenna of (J, n) samples has fallen silent or come back since the last inspection."""
        return _moving(block) != self._alive

    def inspect(self, block: np.ndarray) -> dict[str, str]:
        """Judge by (J, n) samples. Returns warnings, each under a key of its own."""
        looked = block[:, :: len(block[0]) // _LOOKED_AT - 1]
        looked = looked.compress(looked.any(axis=0), axis=1).astype(np.complex128)
        if looked.shape[1] < _FEWEST:
            return {}
        looked -= looked.mean(axis=1, keepdims=True)
        gram = looked @ looked.conj().T
        power = gram.diagonal().real
        alive = [antenna for antenna, own in enumerate(power.tolist()) if own > _DEAD * power.max()]
        moving = _moving(block)
        alive = [antenna for antenna in alive if antenna in moving or not moving]
        if not alive:
            return {}
        self._alive = alive
        same = (np.abs(gram) ** 2 > (1 - _COPY) * np.outer(power, power)).argmax(axis=1).tolist()
        self._originals = {antenna: same[antenna] for antenna in alive if same[antenna] in alive[:antenna]}
        self._originals = {copy: first for copy, first in self._originals.items() if first < copy}
        self.used = [antenna for antenna in alive if antenna not in self._originals]
        typical = sorted(power[self.used])[len(self.used) // 2]
        self.sound = [antenna for antenna in self.used if power[antenna] >= _WEAK * typical]
        return {f"antenna {j}": self._fault(j) for j in range(self._count) if j not in self.sound}

    def restore(self, output: np.ndarray) -> np.ndarray:
        """(J, n) from a row for each antenna in use. A dead antenna gives zeros, and a copy its original."""
        if len(self.used) == self._count:
            return output
        whole = np.zeros((self._count, output.shape[1]), output.dtype)
        whole[self.used] = output
        whole[list(self._originals)] = whole[list(self._originals.values())]
        return whole

    def _fault(self, antenna: int) -> str:
        if antenna in self._originals:
            first = self._originals[antenna]
            return f"antenna {antenna} is a copy of antenna {first}, so it adds no null: check the channels"
        if antenna in self.used:
            return f"antenna {antenna} is over 20 dB weaker than the others: check its cable and gain"
        return f"antenna {antenna} is dead, so there is one null fewer: check its cable and gain"


def _moving(block: np.ndarray) -> list[int]:
    """The antennas that are not constant at the block's end."""
    if all(before != last for before, last in block[:, -2:].tolist()):
        return list(range(len(block)))
    varies = (block[:, -_LOOKED_AT:] != block[:, -1:]).any(axis=1).tolist()
    return [antenna for antenna, alive in enumerate(varies) if alive]


def shared_power(block: np.ndarray) -> float:
    """The largest squared coherence between two of the (J, n) antennas."""
    looked = block[:, : 8 * _LOOKED_AT].astype(np.complex128)
    if np.count_nonzero(looked[0]) < 2 * _LOOKED_AT:
        return 0.0
    looked -= looked.mean(axis=1, keepdims=True)
    gram = looked @ looked.conj().T
    power = np.maximum(gram.diagonal().real, np.finfo(np.float32).tiny)
    return float(np.triu(np.abs(gram) ** 2 / np.outer(power, power), 1).max())


def clipped_share(block: np.ndarray) -> float:
    """The share of values at the converter's limits on the worst antenna, or 0 if it is negligible."""
    values = np.ascontiguousarray(block[:, : 4 * _LOOKED_AT]).view(np.float32)
    at_limit = (values == values.max(axis=1, keepdims=True)) | (values == values.min(axis=1, keepdims=True))
    shares = (at_limit & (values != 0)).mean(axis=1)
    for antenna in np.argsort(-shares):
        if shares[antenna] > _CLIPPED_SHARE and len(np.unique(values[antenna])) >= _FEWEST_LEVELS:
            return float(shares[antenna])
    return 0.0
