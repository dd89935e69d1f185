"""The pixels of a frame's brightest stars, kept to learn the PSF from."""

import numpy as np

from libc.math cimport sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens, lens_from, unproject
from .psf cimport RAYS, Psf, add_ray, fit_window, psf_from
from .window cimport Window, cut

RAY_COUNT = RAYS
cdef double MOST_SHIFT_PX = 2.0  # from where a star was cut; its window's margin is no wider
cdef float OUTLIER_SIGMAS = 5  # a pixel further off, such as a hot one, loses weight


cdef class Cutouts:
    """Of the stars at pixels `xy`, each out to `reach_px` from its path, which is sampled for a core of `sigma_px`."""

    cdef Window* windows
    cdef readonly int count

    def __cinit__(self, Frame frame, Blur blur, given, const double[:, :] xy, double sigma_px, double reach_px):
        cdef Lens lens = lens_from(given)
        cdef Window* window
        cdef double v[3]
        cdef int s
        self.windows = <Window*>calloc(xy.shape[0] + 1, sizeof(Window))
        if not self.windows:
            raise MemoryError
        for s in range(xy.shape[0]):
            window = &self.windows[self.count]
            window.at[0], window.at[1] = xy[s, 0], xy[s, 1]
            unproject(&lens, window.at, v)
            self.count += cut(window, frame, blur, &lens, v, window.at, sigma_px, reach_px, 1)
        # One window's rim measures the noise poorly.
        cdef double typical = np.median([self.windows[s].variance for s in range(self.count)] or [0])
        for s in range(self.count):
            if self.windows[s].variance < 2 * typical:
                self.windows[s].variance = typical

    def __dealloc__(self):
        cdef int s
        for s in range(self.count + 1 if self.windows else 0):
            free(self.windows[s].memory)
        free(self.windows)

    def places(self):
        """(n, 2): from the frame's centre, in half diagonals."""
        return np.array([self.windows[s].field for s in range(self.count)]).reshape(-1, 2)

    cdef bint centre(self, Window* window, const Psf* psf) noexcept:
        cdef double xy[2]
        cdef double cov[3]
        cdef int axis
        if not fit_window(window, psf, False, False, xy, cov):
            return False
        for axis in range(2):
            window.at[axis] = min(max(xy[axis], window.cut_xy[axis] - MOST_SHIFT_PX), window.cut_xy[axis] + MOST_SHIFT_PX)
        return True

    def excess_chi2(self, given):
        """(n,): what each star's fit leaves beyond its noise. NaN if it cannot be fitted."""
        cdef Psf psf = psf_from(given)
        cdef Window* window
        cdef int s
        result = np.full(self.count, np.nan)
        for s in range(self.count):
            window = &self.windows[s]
            if self.centre(window, &psf) and self.centre(window, &psf):
                result[s] = window.excess_chi2
        return result

    def slopes(self, int s, given):
        """Star s, fitted with a PSF of rays, as rows of pixels in units of their noise; None if it cannot be fitted.

        The rows are its slopes with each ray's x, y and log width; with its flux; with the background; and last the
        residuals.
        """
        cdef Psf psf = psf_from(given)
        cdef Window* window = &self.windows[s]
        if not (0 <= s < self.count and psf.has_rays and self.centre(window, &psf)):
            return None
        result = np.zeros((3 * RAYS + 3, window.size), np.float32)
        cdef float[:, ::1] rows = result, planes = np.zeros((5, window.size), np.float32)  # one to spare
        cdef float* model = &rows[3 * RAYS, 0]
        cdef float* weights = &rows[3 * RAYS + 1, 0]
        cdef float* residuals = &rows[3 * RAYS + 2, 0]
        cdef float flux = window.flux, variance
        cdef int ray, k, i
        for ray in range(RAYS):
            memset(&planes[0, 0], 0, 4 * window.size * sizeof(float))
            add_ray(window, &psf, ray, &planes[0, 0])
            for i in range(window.size):
                model[i] += flux * planes[0, i]
            for k in range(3):
                for i in range(window.size):
                    rows[3 * ray + k, i] = flux * planes[k + 1, i]
        for i in range(window.size):
            residuals[i], variance = window.signal[i] - model[i], window.variance + psf.counts_per_electron * model[i]
            weights[i] = window.usable[i] / sqrt(max(variance, sqrt(variance) * abs(residuals[i]) / OUTLIER_SIGMAS))
            residuals[i] *= weights[i]
        for k in range(3 * RAYS + 1):
            for i in range(window.size):
                rows[k, i] *= weights[i]
        return result
