"""Find predicted stars by reading only the windows around them."""

import numpy as np

from libc.math cimport INFINITY, floor
from libc.string cimport memset

from .blur cimport MOST_SAMPLES, Blur
from .frame cimport Frame, ask_for_pixel, read_run
from .geometry cimport median, nth, unrotate
from .lanes cimport LANES, SPARE_FLOATS, lanes_at, lanes_for
from .pose cimport Pose, Sighting, load_pose, stars_in_view
from .sphere cimport SphereMatrix, Viewpoint, viewpoint_from
from .spots cimport Spot, blobs_of, measure
from .turns cimport let_others_run

cdef enum:
    MOST_WINDOWS = 64
    MOST_RADIUS = 48
    MOST_SIDE = 2 * MOST_RADIUS + 5

LARGEST_WINDOW_PX = MOST_RADIUS


cdef bint correlate(Frame frame, const double* xy, const float* path_x, const float* path_y, int samples, int radius,
                    Spot* spot) noexcept:
    """The place within `radius` of `xy` where the light summed along the path is greatest, if it stands out."""
    cdef float sums[MOST_SIDE * (MOST_SIDE + SPARE_FLOATS)]
    cdef float line[MOST_SIDE + SPARE_FLOATS + 2]
    cdef double probes[32]
    cdef int border[4]
    cdef Py_ssize_t side = 2 * radius + 5, stride = LANES * lanes_for(side), k, i, j, x, y, at = 0, count = 0
    cdef float value, best = -INFINITY
    cdef double mean_x = 0, mean_y = 0
    memset(sums, 0, side * stride * sizeof(float))
    memset(line, 0, sizeof(line))
    for k in range(samples):
        x, y = <int>floor(xy[0] + path_x[k] + 0.5), <int>floor(xy[1] + path_y[k] + 0.5)
        mean_x += (x - path_x[k]) / samples
        mean_y += (y - path_y[k]) / samples
        for j in range(0 if k % 4 and k < samples - 1 else side):
            ask_for_pixel(frame, x - radius - 2, y + j - radius - 2)
            ask_for_pixel(frame, x + radius + 2, y + j - radius - 2)
    for k in range(samples):
        x, y = <int>floor(xy[0] + path_x[k] + 0.5), <int>floor(xy[1] + path_y[k] + 0.5)
        for j in range(side):
            read_run(frame, y + j - radius - 2, x - radius - 2, side, line)
            for i in range(stride // LANES):
                lanes_at(sums + j * stride)[i] += lanes_at(line)[i]
    for j in range(side - 2):  # smooth by 1 2 1 both ways, in place
        for i in range(stride):
            line[i] = sums[j * stride + i] + <float>2 * sums[(j + 1) * stride + i] + sums[(j + 2) * stride + i]
        for i in range(stride):
            sums[j * stride + i] = line[i] + <float>2 * line[i + 1] + line[i + 2]
    for j in range(1, side - 3):
        for i in range(j * stride + 1, j * stride + side - 3):
            if sums[i] > best:
                best, at = sums[i], i
    if not at:
        return False
    spot.x, spot.y = mean_x + at % stride - radius - 1, mean_y + at // stride - radius - 1
    if samples == 1:
        if not measure(frame, <int>floor(spot.x + path_x[0] + 0.5), <int>floor(spot.y + path_y[0] + 0.5),
                       frame.least_noise, spot):
            return False
        spot.x -= path_x[0]
        spot.y -= path_y[0]
        return True
    for k in range(32):  # along the window's border, which a streak crosses only twice
        i = k // 4 * (side - 3) // 8
        border[:] = [i, i * stride + side - 3, (side - 3) * (stride + 1) - i, (side - 3 - i) * stride]
        value = sums[border[k % 4]]
        if value == value:
            probes[count] = value
            count += 1
    if count < 16:
        return False
    cdef double background = median(probes, count), noise = background - nth(probes, count, count // 6)
    cdef double across = 2 * best - sums[at - 1] - sums[at + 1], down = 2 * best - sums[at - stride] - sums[at + stride]
    if not (best - background > 6 * noise and across > 0 and down > 0):
        return False
    spot.x += min(max((sums[at + 1] - sums[at - 1]) / (2 * across), -1), 1)
    spot.y += min(max((sums[at + stride] - sums[at - stride]) / (2 * down), -1), 1)
    spot.flux, spot.xx, spot.xy, spot.yy = best - background, 1, 0, 1
    return True


def spots_near(Frame frame, Blur blur, SphereMatrix sky, viewpoint, const double[:, ::1] matrix,
               lens, int windows, int radius_px):
    """The blobs, at the stamp, within `radius_px` of the `windows` brightest stars of an attitude."""
    cdef Sighting stars[MOST_WINDOWS]
    cdef Spot spots[MOST_WINDOWS]
    cdef float path_x[MOST_SAMPLES]
    cdef float path_y[MOST_SAMPLES]
    cdef double v[3]
    cdef Pose pose
    cdef Viewpoint view = viewpoint_from(viewpoint)
    cdef int found = 0, samples = 1, s
    load_pose(&pose, matrix, lens)
    path_x[0] = path_y[0] = 0
    if blur is not None and blur.samples(&pose.lens, 1.5) > 3:
        samples = blur.samples(&pose.lens, 1.5)
    for s in range(stars_in_view(sky, &view, &pose, min(windows, MOST_WINDOWS), -1, 0, stars)):
        let_others_run()
        unrotate(pose.m, stars[s].direction, v)
        if blur is None or blur.trace(&pose.lens, v, samples, path_x, path_y):
            found += correlate(frame, stars[s].xy, path_x, path_y, samples, min(radius_px, MOST_RADIUS), &spots[found])
    return blobs_of(spots, found)
