"""Sums over the pixels where stars should be. Nothing is fitted, so they hold however faint the stars are."""

import numpy as np

from .faint_values import Expected, Sums

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens, lens_from, project, unrotate
from .pose cimport MOST_STARS, Pose, Sighting, load_pose, stars_in_view
from .psf cimport Psf, draw_star, psf_from, reach_px
from .sphere cimport SphereMatrix, Viewpoint, viewpoint_from
from .window cimport Window, cut, reserve

cdef double WIDER_PX = 2  # than a fit's window, so that the background's own noise adds little
cdef float MOST_EXCESS = 2.5, CLIP_SIGMAS = 4  # a pixel far above the star's light is a hot one, or a stray light


def expected_stars(SphereMatrix sky, viewpoint, const double[:, ::1] matrix, lens, int wanted):
    """The brightest on the frame, in the catalog's order."""
    cdef Pose pose
    cdef Viewpoint view = viewpoint_from(viewpoint)
    load_pose(&pose, matrix, lens)
    cdef Sighting* stars = <Sighting*>malloc(MOST_STARS * sizeof(Sighting))
    if not stars:
        raise MemoryError
    cdef int count = stars_in_view(sky, &view, &pose, min(wanted, MOST_STARS), -1, 0, stars), s, k
    rows, directions = np.empty(count, np.intp), np.empty((count, 3))
    cdef Py_ssize_t[::1] row = rows
    cdef double[:, ::1] direction = directions
    for s in range(count):
        row[s] = stars[s].row
        for k in range(3):
            direction[s, k] = stars[s].direction[k]
    free(stars)
    return Expected(rows, directions)


cdef void add_up(const Window* window, const float* planes, float flux, double* out) noexcept:
    """In the order of `Sums`, from `overlap` on."""
    cdef int n = window.size, i
    cdef float limit = CLIP_SIGMAS * sqrt(window.variance), used, signal, residual, m, mx, my, ms
    for i in range(n):
        used, m, mx, my, ms = window.usable[i], planes[i], planes[n + i], planes[2 * n + i], planes[3 * n + i]
        signal = used * min(max(window.signal[i], -limit), limit + MOST_EXCESS * flux * m)
        residual = signal - used * flux * m
        out[0] += signal * m
        out[1] += used * m * m
        out[2] += used * m * m * m
        out[3] += residual * mx
        out[4] += residual * my
        out[5] += used * mx * mx
        out[6] += used * mx * my
        out[7] += used * my * my
        out[8] += used * m * (mx * mx + my * my)
        out[9] += signal * ms
        out[10] += used * m * ms
        out[11] += used * ms * ms
        out[12] += used * m
    out[12] = out[12] * out[12] / (4 * sqrt(n) + 4)  # the background is the mean of a ring of about this many
    out[13] = window.variance


def star_sums(Frame frame, Blur blur, const double[:, ::1] matrix, given, psf, const double[:, ::1] directions_icrs,
              const double[::1] flux):
    """For stars of this `flux`, drawn at this attitude. One that cannot be read has zeros."""
    cdef Lens lens = lens_from(given)
    cdef Psf spread = psf_from(psf)
    cdef Window window
    cdef double[3] v
    cdef float* planes
    cdef int s
    table = np.zeros((directions_icrs.shape[0], 16))
    cdef double[:, ::1] out = table
    memset(&window, 0, sizeof(Window))
    for s in range(directions_icrs.shape[0]):
        unrotate(&matrix[0, 0], &directions_icrs[s, 0], v)
        if not (project(&lens, v, &out[s, 0]) and fabs(out[s, 0]) + fabs(out[s, 1]) < 1e6
                and cut(&window, frame, blur, &lens, v, &out[s, 0], spread.sigma_px, reach_px(&spread) + WIDER_PX, 1)):
            continue
        window.at[0], window.at[1] = out[s, 0], out[s, 1]
        planes = reserve(8 * window.size)
        if planes:
            draw_star(&window, &spread, planes)
            add_up(&window, planes, flux[s], &out[s, 2])
    free(window.memory)
    return Sums(table[:, :2], *table.T[2:5], table[:, 5:7], table[:, 7:10], *table.T[10:])
