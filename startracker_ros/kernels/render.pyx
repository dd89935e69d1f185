"""The simulator's optics. It shares no table or approximation with the tracker's model of a star."""

import numpy as np

from libc.math cimport M_SQRT1_2, ceil, erf, floor


def add_stars(float[:, ::1] light, const double[:, :, ::1] paths, const double[::1] electrons, double sigma_px,
              const double[:, ::1] shares):
    """Add pixel-integrated Gaussians along (stars, samples, 2) paths.

    `shares[sample, row]` is the part of a row's exposure that a sample stands for.
    """
    cdef int reach = <int>ceil(4.5 * sigma_px) + 1, star, sample, axis, i, x, y
    cdef double[:, ::1] profiles = np.empty((2, 2 * reach + 2))
    cdef int first[2]
    cdef int end[2]
    cdef double centre, below, edge, weight
    for star in range(paths.shape[0]):
        for sample in range(paths.shape[1]):
            for axis in range(2):
                centre = paths[star, sample, axis]
                if not -reach < centre < light.shape[1 - axis] + reach:
                    break
                first[axis] = max(<int>floor(centre) - reach + 1, 0)
                end[axis] = min(<int>floor(centre) + reach + 1, light.shape[1 - axis])
                below = erf((first[axis] - 0.5 - centre) / sigma_px * M_SQRT1_2)
                for i in range(end[axis] - first[axis]):
                    edge = erf((first[axis] + i + 0.5 - centre) / sigma_px * M_SQRT1_2)
                    profiles[axis, i], below = (edge - below) / 2, edge
            else:
                for y in range(first[1], end[1]):
                    weight = electrons[star] * shares[sample, y] * profiles[1, y - first[1]]
                    for x in range(first[0], end[0]):
                        light[y, x] += weight * profiles[0, x - first[0]]
