"""The adaptive smoothing method by FFT, as fast as we can make it: the form to beat.

Data are snapped to the grid and the kernels are cut at 14 sigma and 14 tau. Both regimes share the two
forward transforms, rows without a station are not transformed in time, the padding rows are dropped
before the inverse transform in time, the kernel's transform is built from its few rows, and everything
is float32 and in place.
"""

import numpy as np
from scipy import fft

from asm_core import Parameters

CUT = 14


@np.errstate(all="ignore")  # the padding holds 0 / 0
def smooth_fft(position_km, time_s, speed_kmh, at_km, at_s, p=Parameters(), workers=2):  # noqa: B008
    dx, dt = at_km[1] - at_km[0], at_s[1] - at_s[0]
    half_x = int(CUT * p.sigma_km / dx)
    half_t = int((CUT * p.tau_s + 3600 * CUT * p.sigma_km / abs(p.c_cong_kmh)) / dt)
    nx, nt = fft.next_fast_len(len(at_km) + half_x), fft.next_fast_len(len(at_s) + half_t, real=True)

    def spectrum(rows, block):
        full = np.zeros((nx, nt // 2 + 1), np.complex64)
        full[rows] = fft.rfft(block, nt, workers=workers)
        return fft.fft(full, axis=0, workers=workers, overwrite_x=True)

    rows = np.rint((position_km - at_km[0]) / dx).astype(int)
    columns = np.rint((time_s - at_s[0]) / dt).astype(int)
    spectra = []
    for samples in (np.nan_to_num(speed_kmh), ~np.isnan(speed_kmh)):
        block = np.zeros((len(rows), nt), np.float32)
        block[:, columns] = samples
        spectra.append(spectrum(rows, block))

    kx, kt = np.arange(-half_x, half_x + 1), np.arange(-half_t, half_t + 1)
    product, means = np.empty_like(spectra[0]), []
    for c in (p.c_cong_kmh, p.c_free_kmh):
        x = kx[:, None] * dx
        block = np.zeros((len(kx), nt), np.float32)
        block[:, kt] = np.exp(-np.abs(x) / p.sigma_km - np.abs(kt * dt - 3600 * x / c) / p.tau_s)
        kernel, sums = spectrum(kx, block), []
        for data in spectra:
            np.multiply(data, kernel, out=product)
            partial = fft.ifft(product, axis=0, workers=workers, overwrite_x=True)[: len(at_km)]
            sums.append(fft.irfft(partial, nt, workers=workers))
        means.append(np.divide(*sums, out=sums[0]))

    congested, free = means
    w = np.minimum(congested, free, out=sums[1])
    w -= p.v_crit_kmh
    w *= -1 / p.v_width_kmh
    np.tanh(w, out=w)
    w += 1
    congested -= free
    congested *= w
    congested *= 0.5
    congested += free
    return congested[:, : len(at_s)]
