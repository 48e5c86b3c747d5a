"""A tracking loop for a carrier's phase or a code's delay, as a Kalman filter. For use inside kernels."""

import numpy as np

from receiver.kernels.compiling import inlined

# Of the tracked value, its rate and its acceleration, with one step as the unit of time.
Triple = tuple[float, float, float]


@inlined
def loop_gains(covariance: np.ndarray, wander: Triple, information: float) -> Triple:
    """Take one measurement into the (3, 3) `covariance`, and let one step pass, which adds `wander`.

    `information` is one over the measurement's variance, and 0 coasts. Each of the three estimates must
    then gain its factor times `information` times the measured error. With no variance and no wander in the
    acceleration, the loop is of second order.
    """
    pp, pf, pd = covariance[0, 0], covariance[0, 1], covariance[0, 2]
    shrink = 1 / (1 + information * pp)
    gains = pp * shrink, pf * shrink, pd * shrink
    ff = covariance[1, 1] - information * pf * gains[1]
    fd = covariance[1, 2] - information * pf * gains[2]
    dd = covariance[2, 2] - information * pd * gains[2]
    # The value's covariances with the three, once it has gained its rate and half of its acceleration.
    pp, pf, pd = gains[0] + gains[1] + gains[2] / 2, gains[1] + ff + fd / 2, gains[2] + fd + dd / 2
    covariance[0, 0] = pp + pf + pd / 2 + wander[0]
    covariance[1, 1], covariance[2, 2] = ff + 2 * fd + dd + wander[1], dd + wander[2]
    covariance[0, 1] = covariance[1, 0] = pf + pd
    covariance[0, 2] = covariance[2, 0] = pd
    covariance[1, 2] = covariance[2, 1] = fd + dd
    return gains
