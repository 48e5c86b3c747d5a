from receiver.link.modulation import CONSTELLATIONS


def gaussian(random, *shape):
    """Complex, with unit power."""
    return random.normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def symbols(random, modulation, *shape):
    return random.choice(CONSTELLATIONS[modulation], shape)
