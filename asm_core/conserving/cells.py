"""Vehicles counted on a mesh of cells, and read off on any other cells without losing one."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array

LONE_INTERVAL_S = 60.0  # taken as the length of a sample that has no other


def borders(centres: Array, lone_width: float) -> Array:
    """Halfway between the centres, and as far beyond the outer ones.

    >>> borders(np.array([1.0, 2.0, 4.0]), 0.1).tolist()
    [0.5, 1.5, 3.0, 5.0]
    """
    if len(centres) == 1:
        return centres + np.array([-lone_width, lone_width]) / 2
    halfway = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - halfway[0], halfway, 2 * centres[-1] - halfway[-1]]


def _at(values: Array, known: Array, wanted: Array) -> Array:
    """Rows at `wanted`, on straight lines between the rows at `known`."""
    before = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    share = ((wanted - known[before]) / (known[before + 1] - known[before]))[:, None]
    return (1 - share) * values[before] + share * values[before + 1]


def _between(amounts: Array, known: Array, wanted: Array) -> Array:
    """Amounts between the borders `known`, each spread evenly, summed between the borders `wanted`."""
    running = np.pad(np.cumsum(amounts, axis=0), ((1, 0), (0, 0)))
    return np.maximum(np.diff(_at(running, known, wanted), axis=0), 0)


@dataclass(frozen=True)
class Mesh:
    """n cells of road, over m intervals."""

    borders_km: Array  # (n + 1,)
    borders_s: Array  # (m + 1,)
    held: Array  # (n, m + 1): the vehicles in a cell at an instant
    passing: Array  # (n + 1, m): the vehicles that pass a border in an interval

    def recut(self, borders_km: Array, borders_s: Array) -> "Mesh":
        """The same traffic in other cells, which must lie within these."""
        held = _at(_between(self.held, self.borders_km, borders_km).T, self.borders_s, borders_s).T
        passing = _between(_at(self.passing, self.borders_km, borders_km).T, self.borders_s, borders_s).T
        return Mesh(borders_km, borders_s, np.maximum(held, 0), passing)

    def flow_vph(self) -> Array:
        return (self.passing[1:] + self.passing[:-1]) / 2 * (3600 / np.diff(self.borders_s))

    def density_vpkm(self) -> Array:
        return (self.held[:, 1:] + self.held[:, :-1]) / 2 / np.diff(self.borders_km)[:, None]

    def source_vphpkm(self) -> Array:
        gained = np.diff(self.held, axis=1) + np.diff(self.passing, axis=0)
        return gained * (3600 / np.diff(self.borders_s)) / np.diff(self.borders_km)[:, None]
