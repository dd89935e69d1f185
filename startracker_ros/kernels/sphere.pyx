"""The sphere matrix of Chen et al.: stars filed by declination band and right ascension column."""

import numpy as np

from libc.math cimport M_PI, asin, atan2, cos, fabs, floor, sin, sqrt

from .geometry cimport dot, normalise
from .turns cimport let_others_run


cdef inline int band_of(double dec_rad, int bands) noexcept nogil:
    return min(max(<int>floor((dec_rad / M_PI + 0.5) * bands), 0), bands - 1)


cdef class SphereMatrix:
    """`bands` by 2 x `bands` cells. Each keeps its stars brightest first, so a lookup stops at its limit."""

    def __init__(self, catalog, int bands):
        self.directions, self.motions = catalog.directions, catalog.motions_rad_per_year
        self.magnitudes, self.epoch_year = catalog.magnitudes, catalog.epoch_year
        self.bands, self.columns, self.count = bands, 2 * bands, len(catalog)
        cells = self.cell_of(catalog.directions)
        order = np.argsort(cells.astype(np.uint16) if bands <= 180 else cells, kind="stable")
        self.rows = order.astype(np.intc)
        self.starts = np.r_[0, np.bincount(cells, minlength=bands * self.columns).cumsum()].astype(np.intc)
        self.stored = catalog.directions.astype(np.float32).take(order, axis=0)

    def cell_of(self, const double[:, ::1] directions):
        """Zero-based cell numbers: along right ascension first, from the south pole up."""
        result = np.empty(directions.shape[0], np.intc)
        cdef int[::1] cells = result
        cdef int i, column
        for i in range(directions.shape[0]):
            if i % 1024 == 0:
                let_others_run()
            column = <int>floor(atan2(directions[i, 1], directions[i, 0]) / M_PI * self.bands)
            cells[i] = (band_of(asin(min(max(directions[i, 2], -1), 1)), self.bands) * self.columns
                        + (column + self.columns) % self.columns)
        return result

    cdef int gather(self, const double* centre, double radius_rad, int row_limit, int* out, int room) noexcept nogil:
        """Rows below `row_limit` within the cone, in no order."""
        cdef double dec = asin(min(max(centre[2], -1), 1)), ra = atan2(centre[1], centre[0]), spread
        cdef float x = centre[0], y = centre[1], z = centre[2], dx, dy, dz, reach = 2 * sin(min(radius_rad, M_PI) / 2)
        cdef int first = 0, last = self.columns - 1, band, column, cell, i, found = 0
        if fabs(dec) + radius_rad < M_PI / 2:  # otherwise the cone holds a pole, and every column
            spread = asin(sin(radius_rad) / cos(dec))
            first = <int>floor((ra - spread) / M_PI * self.bands)
            last = min(<int>floor((ra + spread) / M_PI * self.bands), first + self.columns - 1)
        for band in range(band_of(dec - radius_rad, self.bands), band_of(dec + radius_rad, self.bands) + 1):
            for column in range(first, last + 1):
                cell = band * self.columns + (column + 2 * self.columns) % self.columns
                for i in range(self.starts[cell], self.starts[cell + 1]):
                    if self.rows[i] >= row_limit or found == room:
                        break
                    dx, dy, dz = self.stored[i, 0] - x, self.stored[i, 1] - y, self.stored[i, 2] - z
                    out[found] = self.rows[i]
                    found += dx * dx + dy * dy + dz * dz <= reach * reach
        return found

    cdef void apparent(self, int row, const Viewpoint* view, double* out) noexcept nogil:
        """Proper motion, aberration (to first order: 0.001"), then refraction."""
        cdef double years = view.year - self.epoch_year, up, level, tangent, steep, lift
        cdef int k
        for k in range(3):
            out[k] = self.directions[row, k] + years * self.motions[row, k] + view.beta[k]
        normalise(out)
        if view.refraction_a:
            up = dot(out, view.zenith)
            level = sqrt(max(1 - up * up, 1e-12))
            tangent = level / max(up, 0.05)  # the series fails below 3 degrees of altitude
            steep = view.refraction_b * tangent * tangent
            # A and B are stated for the observed zenith distance; one Newton step finds it.
            lift = (view.refraction_a + steep) * tangent / (1 + (view.refraction_a + 3 * steep)
                                    * (1 + tangent * tangent))
            for k in range(3):
                out[k] += lift * (view.zenith[k] - up * out[k]) / level
            normalise(out)

    def within(self, centre, double radius_rad, row_limit=None):
        """Ascending rows of the stars within `radius_rad` of a unit vector."""
        cdef const double[::1] towards = np.ascontiguousarray(centre, dtype=float)
        cdef int limit = self.count if row_limit is None else min(row_limit, self.count)
        result = np.empty(limit + 1, np.intc)
        cdef int[::1] rows = result
        return np.sort(result[:self.gather(&towards[0], radius_rad, limit, &rows[0], limit)])

    def apparent_directions(self, rows, viewpoint):
        """Where these stars are seen from a viewpoint, in ICRS axes."""
        cdef Viewpoint view = viewpoint_from(viewpoint)
        cdef const int[::1] chosen = np.arange(self.count, dtype=np.intc)[rows]
        result = np.empty((chosen.shape[0], 3))
        cdef double[:, ::1] out = result
        cdef int i
        for i in range(chosen.shape[0]):
            self.apparent(chosen[i], &view, &out[i, 0])
        return result
