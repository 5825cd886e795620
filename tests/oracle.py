"""The paper's sums, written out literally: the truth that the fast forms are held against."""

import numpy as np


def linear_filter(x, t, z, at_km, at_s, sigma, tau, c_kmh, weights=1.0):
    """`z` is (position, time), or has one value for each point."""
    if np.ndim(z) == 2:
        x, t = np.meshgrid(x, t, indexing="ij")
    present = ~np.isnan(z) & (np.asarray(weights) > 0)
    x, t, z, weights = (np.broadcast_to(array, present.shape)[present] for array in (x, t, z, weights))
    result = np.full((len(at_km), len(at_s)), np.nan)
    for row, position in enumerate(at_km if len(z) else []):
        dx, dt = x - position, t - np.asarray(at_s)[:, None]
        exponent = np.log(weights) - np.abs(dx) / sigma - np.abs(dt - 3600 * dx / c_kmh) / tau
        kernel = np.exp(exponent - exponent.max(axis=1, keepdims=True))  # a common factor cancels
        result[row] = kernel @ z / kernel.sum(axis=1)
    return result


def literal(x, t, speed, at_km, at_s, p, quantity=None, weights=1.0):
    """Returns the blend of `quantity` (by default speed), then w, V_cong and V_free."""

    def both(z):
        return [
            linear_filter(x, t, z, at_km, at_s, p.sigma_km, p.tau_s, c, weights) for c in (p.c_cong_kmh, p.c_free_kmh)
        ]

    v_cong, v_free = both(speed)
    w = (1 + np.tanh((p.v_crit_kmh - np.minimum(v_cong, v_free)) / p.v_width_kmh)) / 2
    z_cong, z_free = (v_cong, v_free) if quantity is None else both(quantity)
    return w * z_cong + (1 - w) * z_free, w, v_cong, v_free
