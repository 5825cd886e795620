"""The paper's sums, written out literally: the truth that the fast forms are held against."""

import numpy as np


def linear_filter(x, t, z, at_km, at_s, sigma, tau, c_kmh):
    station, sample = np.nonzero(~np.isnan(z))
    result = np.full((len(at_km), len(at_s)), np.nan)
    for row, position in enumerate(at_km if len(station) else []):
        dx = np.asarray(x)[station] - position
        dt = np.asarray(t)[sample] - np.asarray(at_s)[:, None]
        exponent = -np.abs(dx) / sigma - np.abs(dt - 3600 * dx / c_kmh) / tau
        kernel = np.exp(exponent - exponent.max(axis=1, keepdims=True))  # a common factor cancels
        result[row] = kernel @ z[station, sample] / kernel.sum(axis=1)
    return result


def literal(x, t, speed, at_km, at_s, p, quantity=None):
    """Returns the blend of `quantity` (by default speed), then w, V_cong and V_free."""

    def both(z):
        return [linear_filter(x, t, z, at_km, at_s, p.sigma_km, p.tau_s, c) for c in (p.c_cong_kmh, p.c_free_kmh)]

    v_cong, v_free = both(speed)
    w = (1 + np.tanh((p.v_crit_kmh - np.minimum(v_cong, v_free)) / p.v_width_kmh)) / 2
    z_cong, z_free = (v_cong, v_free) if quantity is None else both(quantity)
    return w * z_cong + (1 - w) * z_free, w, v_cong, v_free
