"""Fit a window with a pixel-integrated PSF, smeared along the star's path (Lyu et al.).

The PSF is a Gaussian core and, where the stars show one, a Gaussian halo. Once a sequence has shown more, it is a
bundle of Gaussian rays whose places and widths vary over the frame, as those of geometric optics do.
"""

from libc.math cimport INFINITY, ceil, copysignf, exp, fabsf, sqrt, sqrtf
from libc.string cimport memset

from .geometry cimport invert
from .lanes cimport LANES, SPARE_FLOATS, Lanes, lane_numbers, lanes_at, lanes_for, lanes_of
from .window cimport MOST_REACH, fill_places, nearest_int, reserve

cdef enum:
    BATCH = 512  # pixel edges whose profiles are worked out together

cdef double HALO_WIDTH = 2.3  # in core widths: the pair then follows the wings of common Moffat profiles

cdef struct Profiles:
    # Gaussians along one axis, one after another. Entry i is of the pixel between edges i and i + 1.
    float edges[BATCH + 1]  # in sigmas from the Gaussian's centre
    float share[BATCH]  # of the light
    float slope[BATCH]  # of that with the position
    float widen[BATCH]  # and with log sigma


cdef double equivalent_sigma_px(const Psf* psf) noexcept nogil:
    """Of the one Gaussian that gathers as much background noise."""
    cdef double core = 1 - psf.halo, wide2 = HALO_WIDTH * HALO_WIDTH, overlap = 0, variance
    cdef int a, b
    if psf.has_rays:  # at the frame's centre
        for a in range(RAYS):
            for b in range(RAYS):
                variance = psf.sigma_px ** 2 * (exp(2 * psf.rays[a][2][0]) + exp(2 * psf.rays[b][2][0]))
                overlap += exp(-((psf.rays[a][0][0] - psf.rays[b][0][0]) ** 2
                                 + (psf.rays[a][1][0] - psf.rays[b][1][0]) ** 2) / (2 * variance)) / variance
        return RAYS / sqrt(2 * overlap)
    return psf.sigma_px / sqrt(core * core + 4 * core * psf.halo / (1 + wide2) + psf.halo * psf.halo / wide2)


cdef inline float squared(float value) noexcept nogil:
    return value * value


cdef inline void integrate(Profiles* profiles, int count, float per_sigma) noexcept nogil:
    """Fill in `count` pixels from their edges.

    The normal distribution's tail is p(z)^-16 / 2 to within 2e-7 (Abramowitz and Stegun, 26.2.19). Unlike erfc or a
    table, that vectorises.
    """
    cdef float d1 = 0.0498673470, d2 = 0.0211410061, d3 = 0.0032776263, d4 = 3.80036e-5, d5 = 4.88906e-5, d6 = 5.383e-6
    cdef float e1 = 8 * d1, e2 = 16 * d2, e3 = 24 * d3, e4 = 32 * d4, e5 = 40 * d5, e6 = 48 * d6  # 8 p'(z)
    cdef float[BATCH + 1] below, density, moment
    cdef float z, inverse, tails, one = 1, half = 0.5, furthest = 6
    cdef int i
    for i in range(count):
        z = min(fabsf(profiles.edges[i]), furthest)
        inverse = one / (one + z * (d1 + z * (d2 + z * (d3 + z * (d4 + z * (d5 + z * d6))))))
        tails = squared(squared(squared(squared(inverse))))
        below[i] = copysignf(half - half * tails, profiles.edges[i])
        density[i] = tails * inverse * (e1 + z * (e2 + z * (e3 + z * (e4 + z * (e5 + z * e6)))))
        moment[i] = copysignf(z * density[i], profiles.edges[i])
    below[count] = density[count] = moment[count] = 0
    for i in range(count):
        profiles.share[i] = below[i + 1] - below[i]
        profiles.slope[i] = (density[i] - density[i + 1]) * per_sigma
        profiles.widen[i] = moment[i] - moment[i + 1]


cdef inline void add_gaussian(const Window* window, double right_px, double down_px, double sigma_px, int reach,
                              float light, float* model) noexcept nogil:
    """Add a Gaussian that lies off `window.at`, out to `reach`, and its slopes with x, y and log sigma.

    At each sample of the path it is the product of a profile across and one down. Zeros are added to SPARE_FLOATS
    beyond the four planes.
    """
    cdef Profiles profiles
    cdef float[2 * MOST_REACH + 1 + SPARE_FLOATS] column_light
    cdef int[BATCH] lefts, tops
    cdef int n = window.size, first = 0, count, k, at, i, j, across, down
    # Relative to the middle of the square that the window holds for each sample.
    cdef int shift_x = nearest_int(right_px), shift_y = nearest_int(down_px)
    cdef int first_x = max(shift_x - reach, -window.reach), columns = min(shift_x + reach, window.reach) - first_x + 1
    cdef int first_y = max(shift_y - reach, -window.reach), rows = min(shift_y + reach, window.reach) - first_y + 1
    cdef int edges = LANES * lanes_for(max(columns, rows) + 1)
    cdef float per_sigma = 1 / sigma_px, share = light / window.samples, x, y
    cdef Lanes value, slope, widen, lit, moved, wider, numbers
    cdef const int* origins
    cdef float* out
    if columns <= 0 or rows <= 0:
        return
    for i in range(edges):
        column_light[i] = share if i < columns else 0
    while first < window.samples:
        count = min(window.samples - first, BATCH // (2 * edges))
        for k in range(count):
            # The path's two halves take turns: an addition to pixels that were just written has to wait.
            at = (first + k) // 2 + (first + k) % 2 * ((window.samples + 1) // 2)
            lefts[k] = nearest_int(window.cut_xy[0] + window.path_x[at]) + first_x
            tops[k] = nearest_int(window.cut_xy[1] + window.path_y[at]) + first_y
            x = lefts[k] - 0.5 - (window.at[0] + right_px + window.path_x[at])
            y = tops[k] - 0.5 - (window.at[1] + down_px + window.path_y[at])
            for i in range(edges // LANES):
                numbers = lane_numbers() + lanes_of(i * LANES)
                lanes_at(&profiles.edges[2 * k * edges])[i] = (lanes_of(x) + numbers) * lanes_of(per_sigma)
                lanes_at(&profiles.edges[(2 * k + 1) * edges])[i] = (lanes_of(y) + numbers) * lanes_of(per_sigma)
        integrate(&profiles, 2 * count * edges, per_sigma)
        for k in range(count):
            origins, down = window.origins + tops[k] - window.top, (2 * k + 1) * edges
            for i in range(lanes_for(columns)):
                across, value = 2 * k * edges + i * LANES, lanes_at(column_light)[i]
                lit = value * lanes_at(&profiles.share[across])[0]
                moved, wider = value * lanes_at(&profiles.slope[across])[0], value * lanes_at(&profiles.widen[across])[0]
                for j in range(rows):
                    out = model + (origins[j] + lefts[k] + i * LANES)
                    value = lanes_of(profiles.share[down + j])
                    slope, widen = lanes_of(profiles.slope[down + j]), lanes_of(profiles.widen[down + j])
                    lanes_at(out)[0] += value * lit
                    lanes_at(out + n)[0] += value * moved
                    lanes_at(out + 2 * n)[0] += slope * lit
                    lanes_at(out + 3 * n)[0] += value * wider + widen * lit
        first += count


cdef void draw(const Window* window, double sigma_px, float* model) noexcept nogil:
    """Four planes of `size`: a star of unit flux at `window.at`, and its slopes with x, y and log sigma."""
    memset(model, 0, 4 * window.size * sizeof(float))
    add_gaussian(window, 0, 0, sigma_px, window.reach, 1, model)


cdef void add_ray(const Window* window, const Psf* psf, int ray, float* planes) noexcept nogil:
    """Add one ray's part of the four planes."""
    cdef double x = window.field[0], y = window.field[1]
    cdef double shape[3]
    cdef const double* terms
    cdef int axis
    for axis in range(3):
        terms = psf.rays[ray][axis]
        shape[axis] = terms[0] + x * (terms[1] + x * terms[3] + y * terms[4]) + y * (terms[2] + y * terms[5])
    cdef double sigma_px = min(max(psf.sigma_px * exp(shape[2]), 0.15), MOST_REACH)
    add_gaussian(window, shape[0], shape[1], sigma_px, <int>ceil(3 * sigma_px + 1), 1.0 / RAYS, planes)


cdef void add_halo(const Window* window, const Psf* psf, float* model, float* wide) noexcept nogil:
    """Mix the halo into a drawn core. `wide` has room for four planes, and is left with the slope with the share."""
    cdef float share = psf.halo
    cdef int i
    draw(window, HALO_WIDTH * psf.sigma_px, wide)
    for i in range(4 * window.size):
        wide[i] -= model[i]
        model[i] += share * wide[i]


cdef void draw_star(const Window* window, const Psf* psf, float* planes) noexcept nogil:
    """As `draw`, with the whole PSF. `planes` has room for eight."""
    cdef int ray
    if psf.has_rays:
        memset(planes, 0, 4 * window.size * sizeof(float))
        for ray in range(RAYS):
            add_ray(window, psf, ray, planes)
        return
    draw(window, psf.sigma_px, planes)
    if psf.halo:
        add_halo(window, psf, planes, planes + 4 * window.size)


cdef void ask_for_halo(Window* window, const float* planes, const float* weights, float unit, double* normal,
                       double* gradient) noexcept nogil:
    """The step in width and halo, with flux and position free. `planes` are the model and its four slopes.

    The 5x5 normal equations come with all but the halo's terms.
    """
    cdef double step[5]
    cdef Py_ssize_t n = window.size, a, b, i
    cdef float total
    cdef const float* halo = planes + 4 * n
    total = 0
    for i in range(n):
        total += weights[i] * halo[i] * (window.signal[i] * unit - planes[i])
    gradient[4] = total
    for a in range(5):
        total = 0
        for i in range(n):
            total += weights[i] * halo[i] * planes[a * n + i]
        normal[20 + a] = normal[5 * a + 4] = total
        normal[6 * a] *= 1.00001  # against float32's rounding, where the halo looks just like a wider core
    if invert(normal, 5):
        for a in range(5):
            step[a] = 0
            for b in range(5):
                step[a] += normal[5 * a + b] * gradient[b]
        step[0] = max(1 + step[0], 0.2)
        window.joint_log_sigma_step, window.halo_step = step[3] / step[0], step[4] / step[0]
        window.halo_error = sqrt(normal[24])


cdef void find_stretch(Window* window, const float* model, const float* weights, float unit, float peak) noexcept nogil:
    """Filter the residuals with the shapes that stretching adds to a Gaussian."""
    cdef Py_ssize_t n = window.size, i
    cdef float x, y, scale, residual, plus, cross, plus_sum = 0, cross_sum = 0, plus_power = 1e-20, cross_power = 1e-20
    for i in range(n):
        x, y, scale = model[n + i], model[2 * n + i], <float>1 / (model[i] + <float>0.01 * peak)
        plus, cross, residual = (x * x - y * y) * scale, (x + x) * y * scale, window.signal[i] * unit - model[i]
        plus_sum += weights[i] * plus * residual
        cross_sum += weights[i] * cross * residual
        plus_power += weights[i] * plus * plus
        cross_power += weights[i] * cross * cross
    window.stretch_snr[0], window.stretch_snr[1] = plus_sum / sqrt(plus_power), cross_sum / sqrt(cross_power)


cdef void find_skew(Window* window, float* model, float unit, float peak, const double* step) noexcept nogil:
    """The first moment of the light that is left after the step. A window holds about half of a tail's.

    It is taken plainly, which suits a bright star, and tapered at twice the star's width against a faint one's noise.
    The planes after the model's five are overwritten.
    """
    cdef Py_ssize_t n = window.size, row, i
    cdef float gain = 1 + step[0], right = step[1], down = step[2], twice = 2 / gain, left, tapered
    cdef float plain_x = 0, plain_y = 0, tapered_x = 0, tapered_y = 0
    cdef float* xs = model + 5 * n
    cdef float* ys = model + 6 * n + SPARE_FLOATS
    for row in range(window.rows):
        fill_places(xs + window.offsets[row], ys + window.offsets[row], window.lefts[row] - window.at[0],
                    window.top + row - window.at[1], window.offsets[row + 1] - window.offsets[row])
    for i in range(n):
        left = twice * window.usable[i] * (
            window.signal[i] * unit - gain * model[i] - right * model[n + i] - down * model[2 * n + i])
        tapered = left * sqrtf(sqrtf(fabsf(model[i]) / peak))
        plain_x += left * xs[i]
        plain_y += left * ys[i]
        tapered_x += tapered * xs[i]
        tapered_y += tapered * ys[i]
    window.skew_px[:] = [plain_x, plain_y, tapered_x, tapered_y]


cdef void ask_for_gain(Window* window, const float* model, const float* weights, float unit, float sky, float shot,
                       const double* step) noexcept nogil:
    """The relative step in the shot noise. Each pixel counts by the share of its noise that is the star's."""
    cdef Py_ssize_t n = window.size, i
    cdef float share, residual, excess = 0, information = 0, largest = 0
    cdef float gain = 1 + step[0], right = step[1], down = step[2]
    for i in range(n):
        share = window.usable[i] * shot * model[i] / (sky + shot * model[i])
        residual = window.signal[i] * unit - gain * model[i] - right * model[n + i] - down * model[2 * n + i]
        excess += share * (weights[i] * residual * residual - <float>1)
        information += share * share
    for i in range(n):  # apart, since a maximum keeps a loop from vectorising
        if window.usable[i] * model[i] > largest:
            largest = window.usable[i] * model[i]
    largest = shot * largest / (sky + shot * largest)
    window.shot_step = (excess + 2.5 * largest) / (information + 1)  # the fit took three degrees of freedom


cdef bint centre_step(const Window* window, const float* model, const float* weights, double* xy,
                      double* cov) noexcept nogil:
    """The paper's iteration: move the star by the difference of the observed and the modelled weighted centres."""
    cdef double seen[3]
    cdef double drawn[3]
    cdef double x, y, variance
    cdef int row, i
    memset(seen, 0, sizeof(seen))
    memset(drawn, 0, sizeof(drawn))
    cov[0] = cov[1] = cov[2] = 0
    for row in range(window.rows):
        for i in range(window.offsets[row], window.offsets[row + 1]):
            if weights[i] > 0:
                x, y = window.lefts[row] + i - window.offsets[row] - window.at[0], window.top + row - window.at[1]
                seen[:] = [seen[0] + window.signal[i], seen[1] + x * window.signal[i], seen[2] + y * window.signal[i]]
                drawn[0], drawn[1], drawn[2] = drawn[0] + model[i], drawn[1] + x * model[i], drawn[2] + y * model[i]
                variance = 1 / (weights[i] * window.flux * window.flux)
                cov[0], cov[1], cov[2] = cov[0] + variance * x * x, cov[1] + variance * x * y, cov[2] + variance * y * y
    for i in range(2):
        xy[i] = window.at[i] + seen[i + 1] / seen[0] - drawn[i + 1] / drawn[0]
    return seen[0] > 0.3 * window.flux * drawn[0] > 0


cdef bint fit_window(Window* window, const Psf* psf, bint by_centre, bint probe, double* xy, double* cov) noexcept:
    """One noise-weighted Gauss-Newton step of eq. 11 from `window.at`: the star's position and its covariance.

    A `probe` also finds what the star says of the halo and of any stretch. The model is left in the scratch space.
    """
    cdef Py_ssize_t n = window.size, i
    cdef float* scratch = reserve(9 * n)
    if not scratch:
        return False
    cdef float* m = scratch
    cdef float* mx = scratch + n
    cdef float* my = scratch + 2 * n
    cdef float* ms = scratch + 3 * n
    cdef float* weights = scratch + 8 * n
    cdef const float* signal = window.signal
    cdef const float* usable = window.usable
    cdef float power = 0, overlap = 0, peak = 0, energy = 0, light = 0
    draw_star(window, psf, m)
    if probe and not (psf.halo or psf.has_rays):
        add_halo(window, psf, m, scratch + 4 * n)
    for i in range(n):
        power += usable[i] * m[i] * m[i]
        overlap += usable[i] * signal[i] * m[i]
        energy += usable[i] * signal[i] * signal[i]
        light += usable[i] * m[i]
    if not (overlap > 0 and light > 0.25):
        return False
    # Work in units of the star's flux, where float32 has range to spare whatever the image's units.
    cdef double flux = overlap / power
    peak = power / light
    cdef float unit = 1 / flux, shot = psf.counts_per_electron / flux
    cdef float sky = window.variance / (flux * flux) + <float>2e-6 * peak * peak, gross = <float>0.25 * peak * peak
    cdef float w, r, variance, limit
    cdef float mm = 0, mmx = 0, mmy = 0, mms = 0, xx = 0, xy_ = 0, xs = 0, yy = 0, ys = 0, ss = 0
    cdef float rm = 0, rx = 0, ry = 0, rs = 0, rr = 0, used = 0
    for i in range(n):
        r, variance = signal[i] * unit - m[i], sky + shot * m[i]
        # Only a gross excess, such as a hot pixel or a crossing streak, loses weight here.
        limit = <float>25 * variance + gross + m[i] * m[i]
        w = usable[i] * limit / (variance * max(limit, r * r))
        weights[i] = w
        mm += w * m[i] * m[i]
        mmx += w * m[i] * mx[i]
        mmy += w * m[i] * my[i]
        mms += w * m[i] * ms[i]
        xx += w * mx[i] * mx[i]
        xy_ += w * mx[i] * my[i]
        xs += w * mx[i] * ms[i]
        yy += w * my[i] * my[i]
        ys += w * my[i] * ms[i]
        ss += w * ms[i] * ms[i]
        rm += w * r * m[i]
        rx += w * r * mx[i]
        ry += w * r * my[i]
        rs += w * r * ms[i]
        rr += w * r * r
        used += usable[i]
    cdef double normal[9]
    cdef double step[3]
    cdef double lean[3]
    normal[:] = [mm, mmx, mmy, mmx, xx + 1e-3, xy_, mmy, xy_, yy + 1e-3]
    if not invert(normal, 3):
        return False
    for i in range(3):
        step[i] = normal[3 * i] * rm + normal[3 * i + 1] * rx + normal[3 * i + 2] * ry
        lean[i] = normal[3 * i] * mms + normal[3 * i + 1] * xs + normal[3 * i + 2] * ys
    cdef double gain = 1 + step[0], chi2 = max(rr - step[0] * rm - step[1] * rx - step[2] * ry, 0)
    if not gain > 0.2:
        return False
    window.flux, window.snr = flux * gain, gain * flux * sqrt(power / (window.variance + 1e-8 * flux * flux * power))
    window.log_sigma_step = (rs - lean[0] * rm - lean[1] * rx - lean[2] * ry) / (
        gain * (ss - lean[0] * mms - lean[1] * xs - lean[2] * ys) + 1e-9)
    cdef double joint[25]
    cdef double gradient[5]
    if probe:
        joint[:] = [mm, mmx, mmy, mms, 0, mmx, xx, xy_, xs, 0, mmy, xy_, yy, ys, 0, mms, xs, ys, ss, 0, 0, 0, 0, 0, 0]
        gradient[:] = [rm, rx, ry, rs, 0]
        window.joint_log_sigma_step, window.halo_step, window.halo_error = window.log_sigma_step, 0, INFINITY
        if not psf.has_rays:
            ask_for_halo(window, m, weights, unit, joint, gradient)
        find_stretch(window, m, weights, unit, peak)
        find_skew(window, m, unit, peak, step)
        ask_for_gain(window, m, weights, unit, sky, shot, step)
    window.misfit = chi2 / max(used - 3, 1)
    window.excess_chi2 = chi2 - (used - 3)
    window.unexplained = max(energy - overlap * flux - used * window.variance, 0) / (overlap * flux)
    if by_centre:
        for i in range(n):
            weights[i] *= unit * unit
        if not centre_step(window, m, weights, xy, cov):
            return False
    else:
        xy[0], xy[1] = window.at[0] + step[1] / gain, window.at[1] + step[2] / gain
        cov[0], cov[1], cov[2] = normal[4] / (gain * gain), normal[5] / (gain * gain), normal[8] / (gain * gain)
    # Chance alone raises the misfit by this much; beyond it the star is blended, clipped or not a star.
    for i in range(3):
        cov[i] *= max(window.misfit - 2 * sqrt(2 / max(used, 1)), 1)
    return True
