"""The attitude that best explains the pixels of all the stars together.

1. Fit the brightest few until the PSF's width and halo and the sensor's gain settle.
2. Draw every star where the attitude puts it. Its pixels give a position and a covariance, which together are
   its terms of the normal equations of the whole frame. Where stars overlap, each is fitted without the others' light.
3. Solve for the attitude, and repeat for the stars that it moves.

Streaks cost much, so the faintest are left out if they would add little and the others fit without a fault.
"""

from . import values

from libc.math cimport INFINITY, exp, fabs, fabsf, hypot, log, sqrt
from libc.stdlib cimport calloc, free

from .blur cimport Blur
from .frame cimport Frame, read_row
from .geometry cimport Lens, lens_from, median, nth, project, unrotate
from .misfit cimport shared_variance_px2
from .pose cimport MOST_STARS, Pose, Sighting, Trust, fit_pose, fitted_pose, load_pose, stars_in_view, trust_from
from .psf cimport Psf, draw_star, equivalent_sigma_px, fit_window, psf_from, reach_px
from .sphere cimport SphereMatrix, Viewpoint, viewpoint_from
from .terms cimport TILT_X
from .turns cimport let_others_run
from .window cimport Window, ask_for_window, cut_among, overlap, reserve, subtract

cdef enum:
    LEADERS = 9  # stars that measure the PSF
    SPARE_STARS = 12  # with fewer, each is needed
    LEAST_STREAKS = 30  # that are fitted in any case, so that a misfit anywhere on the frame shows
    FEW_FAULTS = 2  # lost or outlying stars among those, as doubles and the edge cause
    LIKE_STARS = 12  # in each of two groups, which tell how well the next will be measured
    BLEND_SWEEPS = 3
    MOST_NEIGHBOURS = 16
    PROBES = 64  # places that measure the sky's grain
    MOST_PROBE_PX = 16

cdef enum:  # what each of them tells
    WIDTH, JOINT_WIDTH, HALO, HALO_SNR, SHOT, VARIANCE, UNEXPLAINED, PLUS, CROSS, SKEW, MEASURES = SKEW + 4

cdef double LEAST_SNR = 4.5, LEAST_HALO = 0.03, MOST_HALO = 0.6
cdef double FIRST_FREEDOM_PX2 = 0.3  # the variance of a star's place before any fit
cdef double SETTLED_CHI2 = 0.25  # a change of a star's light that its neighbours need not follow
cdef double BLEND_HOLD = 30, RIVAL_MAGNITUDES = 2.5
cdef double ODD_SHAPE = 0.3  # the share of its light by which a star may differ from the others
# Noise and doubles leave up to ROUND of the light unexplained. More may be a tail, which shifts a fit by its share of
# so many widths.
cdef double ROUND = 0.015, MOST_TAIL = 0.2, TAIL_WIDTHS = 0.8
# The share of the boresight's variance that leaving stars out may add, which is 3.5% of its error. The gyro's noise is
# part of that variance but hardly of the roll's, so for the roll's sake no more than the second share is left out.
cdef double SPARED_VARIANCE = 0.07, MOST_SPARED = 0.15
cdef double POOR_PSF = 0.04  # of the light left unexplained; the noise of faint streaks seldom reaches it
cdef double LEAST_GRAIN = 1.5  # white noise reaches this once in a thousand frames
cdef double LOG_FLUX_PER_MAGNITUDE = 0.4 * log(10)
cdef int[8] AROUND = [1, 1, 0, -1, -1, -1, 0, 1]


cdef inline bint may_touch(const Window* window, const double* xy) noexcept nogil:
    """Whether a window at `xy` may. Stars so near each other have much the same path."""
    return fabs(window.at[0] - xy[0]) < 1.2 * window.columns + 4 and fabs(window.at[1] - xy[1]) < 1.2 * window.rows + 4


cdef class Refinement:
    cdef Frame frame
    cdef Blur blur
    cdef Pose pose
    cdef Psf psf
    cdef Window* windows
    cdef Sighting* stars
    cdef Sighting* seen
    cdef int count
    cdef int needed  # the first so many are fitted
    cdef bint by_centre
    cdef double variance  # of the background at a typical star
    cdef double grain  # how much noisier the sky is at a star's size than its single pixels say
    cdef bint[MOST_STARS] crowded  # another star lies near enough that their windows may overlap
    cdef bint[MOST_STARS] blended  # they do
    cdef bint[MOST_STARS] stale  # the light of one that it overlaps has changed since it was fitted
    cdef bint[MOST_STARS] drawn  # its window holds its light
    cdef bint[MOST_STARS] rivalled  # by a neighbour so bright that it cannot lead
    cdef double stretch_snr  # of what the leading stars' residuals share
    cdef double skew_px2[2]  # the square of the way from their fitted positions to their centres of light, in x and y

    def __dealloc__(self):
        cdef int s
        for s in range(self.count):
            free(self.windows[s].memory)
        free(self.windows)
        free(self.stars)

    cdef bint measure(self, int s, double freedom_px2, bint anew, bint probe) noexcept:
        """Fit star s if it must be drawn elsewhere than last time. Returns whether it was fitted.

        It is drawn between its prediction and its measurement, by their variances: a faint streak that were free to
        follow its own noise would wander off.
        """
        cdef Window* window = &self.windows[s]
        cdef Sighting* star = &self.stars[s]
        cdef double v[3]
        cdef double at[2]
        cdef double xx, yy, dx, dy, scale, moved, change, flux = window.flux
        cdef Window* others[MOST_NEIGHBOURS]
        cdef int neighbours = 0, overlapping = 0, t
        let_others_run()
        unrotate(self.pose.m, star.direction, v)
        if not project(&self.pose.lens, v, at):
            star.spot = -1
            return False
        if self.blended[s]:  # two that were free would trade their light and their places
            freedom_px2 /= BLEND_HOLD
        if star.spot >= 0:
            xx, yy = star.cov[0] + freedom_px2, star.cov[2] + freedom_px2
            dx, dy = star.xy[0] - at[0], star.xy[1] - at[1]
            scale = freedom_px2 / (xx * yy - star.cov[1] * star.cov[1])
            dx, dy = scale * (yy * dx - star.cov[1] * dy), scale * (xx * dy - star.cov[1] * dx)
            scale = min((self.psf.sigma_px + 0.5 + 2 * sqrt(freedom_px2)) / (hypot(dx, dy) + 1e-12), 1)
            at[0], at[1] = at[0] + scale * dx, at[1] + scale * dy
        moved = (at[0] - window.at[0]) ** 2 + (at[1] - window.at[1]) ** 2
        # The error of a Gauss-Newton step is the cube of its length, and must stay well below the star's noise.
        if not anew and (moved < 0.25 if star.spot < 0 else moved < 1e-8 or (
                not self.by_centre and moved ** 3 < 0.03 * self.psf.sigma_px ** 4
                                        * (star.cov[0] + star.cov[2] + freedom_px2 / 8))):
            return False
        window.at[0], window.at[1], star.spot = at[0], at[1], -1
        for t in range(self.count if self.crowded[s] else 0):
            if t != s and self.drawn[t] and self.stars[t].spot >= 0 and neighbours < MOST_NEIGHBOURS and may_touch(
                    &self.windows[t], at):
                others[neighbours] = &self.windows[t]
                neighbours += 1
        if (not window.size or neighbours or self.blended[s]
                or fabs(at[0] - window.cut_xy[0]) + fabs(at[1] - window.cut_xy[1]) > 0.8
                or not 0.9 * reach_px(&self.psf) < window.reach < 1.33 * reach_px(&self.psf) + 2):
            if not cut_among(window, self.frame, self.blur, &self.pose.lens, v, at, self.psf.sigma_px,
                             reach_px(&self.psf), 1, others, neighbours):
                window.size = 0
                return False
            if window.variance < 2 * self.variance:  # a few dozen pixels measure it poorly
                window.variance = max(self.variance, 0.75 * window.variance)
            if not self.psf.counts_per_electron:  # until the stars say more: a background noise of six electrons
                self.psf.counts_per_electron = sqrt(window.variance) / 6
            if s + 1 < self.count and not self.windows[s + 1].size:  # its pixels arrive while this star is fitted
                ask_for_window(self.frame, window, self.stars[s + 1].xy)
        for t in range(neighbours):
            if overlap(window, others[t]):
                self.blended[s] = self.blended[others[t] - self.windows] = True
                subtract(window, others[t], self.psf.counts_per_electron)
                others[overlapping], overlapping = others[t], overlapping + 1
        if (fit_window(window, &self.psf, self.by_centre, probe, star.xy, star.cov)
                and window.snr > LEAST_SNR * self.grain):
            star.spot, star.flux = s, window.flux
            self.keep_light(s, False)
        self.stale[s], change = False, (1 - flux / window.flux) ** 2 + moved / (2 * self.psf.sigma_px ** 2)
        for t in range(0 if star.spot >= 0 and change * window.snr ** 2 < SETTLED_CHI2 else overlapping):
            self.stale[others[t] - self.windows] = True
        return True

    cdef void keep_light(self, int s, bint redraw) noexcept:
        """Unless `redraw`, the scratch space must still hold the star as `fit_window` drew it."""
        cdef Window* window = &self.windows[s]
        cdef float* planes = reserve(8 * window.size) if self.crowded[s] and self.stars[s].spot >= 0 else NULL
        cdef int i
        self.drawn[s] = planes != NULL
        if planes:
            if redraw:
                draw_star(window, &self.psf, planes)
            for i in range(window.size):
                window.light[i] = window.flux * planes[i]

    cdef void measure_grain(self) noexcept:
        """Compression and denoising make blank sky blotchy. Second differences of star-sized sums show how much."""
        cdef double differences[PROBES]
        cdef float line[3 * MOST_PROBE_PX]
        cdef int side = <int>min(max(3 * equivalent_sigma_px(&self.psf), 2), MOST_PROBE_PX), count = 0, k, x, y, i, j
        cdef int apart = 3 * <int>reach_px(&self.psf) + 3 * side + 16
        if self.blur is not None:  # clear of the stars' own streaks
            apart += self.blur.samples(&self.pose.lens, 2)
        cdef const Window* window
        cdef int shown[LEADERS]
        cdef int leaders = 0
        for k in range(self.count):
            if self.stars[k].spot >= 0 and leaders < LEADERS:
                shown[leaders] = k
                leaders += 1
        for k in range(PROBES):  # around the leading stars, where there is sky
            window, i = &self.windows[shown[k % leaders]], k // leaders
            x = <int>window.at[0] + apart * (1 + i // 8) * AROUND[i % 8]
            y = <int>window.at[1] + apart * (1 + i // 8) * AROUND[(i + 2) % 8]
            differences[count] = 0
            for j in range(side):
                read_row(self.frame, y + j, x - 3 * side // 2, 3 * side, line)
                for i in range(side):
                    differences[count] += line[i] - 2 * line[side + i] + line[2 * side + i]
            differences[count] = fabs(differences[count])
            count += differences[count] < INFINITY
        if count >= PROBES // 2:  # three quarters of normal noise lie within 1.15 sigma
            self.grain = nth(differences, count, 3 * count // 4) / (1.15 * side * sqrt(6 * self.variance))
        if not self.grain > LEAST_GRAIN:
            self.grain = 1

    cdef double settle_psf(self, double freedom_px2) noexcept:
        """Returns the share of the leading stars' light that the model leaves unexplained; negative if none shows."""
        cdef double[MEASURES][LEADERS] told
        cdef double[MEASURES] typical
        cdef double step, halo
        cdef bint seeks_halo = True
        cdef const Window* window
        cdef int attempt, s, used, k
        for attempt in range(10):
            used = 0
            for s in range(self.count):
                if self.rivalled[s]:
                    continue
                self.measure(s, freedom_px2, attempt == 0 or self.stars[s].spot >= 0, True)
                if self.stars[s].spot >= 0:
                    window = &self.windows[s]
                    told[WIDTH][used], told[JOINT_WIDTH][used] = window.log_sigma_step, window.joint_log_sigma_step
                    told[HALO][used] = self.psf.halo + window.halo_step
                    told[HALO_SNR][used] = told[HALO][used] / window.halo_error
                    told[SHOT][used] = window.shot_step
                    told[VARIANCE][used], told[UNEXPLAINED][used] = window.variance, window.unexplained
                    told[PLUS][used], told[CROSS][used] = window.stretch_snr[0], window.stretch_snr[1]
                    for k in range(4):
                        told[SKEW + k][used] = window.skew_px[k]
                    used += 1
                    if used == LEADERS:
                        break
            if not used:
                return -1
            for k in range(MEASURES):
                typical[k] = median(told[k], used)
            step, halo, self.variance = typical[WIDTH], 0, typical[VARIANCE]
            self.measure_grain()
            # A halo costs time, so it needs evidence, which it cannot give while the core is far off.
            if seeks_halo and typical[HALO] > LEAST_HALO and (
                    typical[HALO_SNR] > 1 if self.psf.halo else typical[HALO_SNR] > 2.5 and fabs(step) < 0.15):
                halo = min(typical[HALO], self.psf.halo + 0.2, MOST_HALO)
                if halo != self.psf.halo:  # the width goes as far along the joint step as the halo does
                    step += (typical[JOINT_WIDTH] - step) * (halo - self.psf.halo) / (typical[HALO] - self.psf.halo)
            elif self.psf.halo:  # the wider windows do not bear it out; its light goes back into the core
                step, seeks_halo = step + 0.6 * self.psf.halo, False
            self.psf.sigma_px = min(max(self.psf.sigma_px * exp(min(max(step, -0.5), 0.5)), 0.08), 10)
            step, self.psf.halo = max(fabs(step), fabs(halo - self.psf.halo)), halo
            if step < (0.04 if halo else 0.1):  # before that the misfit is the shape's
                self.psf.counts_per_electron *= 1 + 0.5 * min(max(typical[SHOT], -0.6), 4)
            if step < 0.025 and typical[SHOT] < 1.5:
                break
        self.stretch_snr = hypot(typical[PLUS], typical[CROSS]) * sqrt(used) / 1.25  # a median's noise
        for k in range(4 if used >= 3 else 0):
            self.skew_px2[k % 2] = max(self.skew_px2[k % 2], self.likely_skew_px2(
                told[SKEW + k], used, typical[SKEW + k], typical[UNEXPLAINED]))
        return typical[UNEXPLAINED]

    cdef double likely_skew_px2(self, double* skews_px, int count, double typical_px, double unexplained) noexcept:
        """What is clear of the noise. A long tail hides from that measure, but leaves light unexplained."""
        cdef int s
        for s in range(count):
            skews_px[s] = fabs(skews_px[s] - typical_px)
        cdef double noise_px2 = (1.85 * median(skews_px, count)) ** 2 / count  # a median's, from the median deviation
        cdef double tail_px = TAIL_WIDTHS * min(max(unexplained - ROUND, 0), MOST_TAIL) * self.psf.sigma_px
        # Stars that fit well, or whose shape was learned, need three sigmas to be called lopsided.
        noise_px2 *= 9 if unexplained < ROUND / 2 or self.psf.has_rays else 1
        return max(typical_px * typical_px - noise_px2, 0 if self.psf.has_rays else tail_px * tail_px)

    cdef void drop_companions(self) noexcept:
        """A star within a brighter one's image would be measured with that one's light, and count it twice."""
        cdef float[MOST_STARS] x, y
        cdef float reach_px2 = (1 + 2 * self.psf.sigma_px) ** 2, dx, dy
        cdef int kept = 0, s, other, within
        for s in range(self.count):
            x[kept], y[kept], within = self.stars[s].xy[0], self.stars[s].xy[1], 0
            for other in range(kept):
                dx, dy = x[other] - x[kept], y[other] - y[kept]
                within += dx * dx + dy * dy < reach_px2
            if not within:
                self.stars[kept] = self.stars[s]
                kept += 1
        self.count = kept

    cdef void find_rivals(self, SphereMatrix sky) noexcept:
        """Blends would teach a wide and noisy PSF, so they lead only where other stars are too few."""
        cdef float dx[2]
        cdef float dy[2]
        cdef double v[3]
        cdef double reach = 2 * reach_px(&self.psf) + 1, x, y, across, down, along, furthest
        cdef int s, other, candidates = min(self.count, 3 * LEADERS), lone = 0
        for s in range(candidates):
            unrotate(self.pose.m, self.stars[s].direction, v)
            across = down = 0
            if self.blur is not None and self.blur.trace(&self.pose.lens, v, 2, dx, dy):
                across, down = 2 * (dx[1] - dx[0]), 2 * (dy[1] - dy[0])
            furthest = reach + fabs(across) + fabs(down)
            for other in range(self.count):
                if sky.magnitudes[self.stars[other].row] > sky.magnitudes[self.stars[s].row] + RIVAL_MAGNITUDES:
                    break
                x, y = self.stars[other].xy[0] - self.stars[s].xy[0], self.stars[other].xy[1] - self.stars[s].xy[1]
                if max(fabs(x), fabs(y)) > furthest:
                    continue
                along = min(max((x * across + y * down) / (across * across + down * down + 1e-9), -1), 1)
                self.rivalled[s] |= other != s and (x - along * across) ** 2 + (y - along * down) ** 2 < reach * reach
            lone += not self.rivalled[s]
        for s in range(candidates if lone < LEADERS // 2 else 0):
            self.rivalled[s] = False

    cdef void find_crowds(self) noexcept:
        cdef float[MOST_STARS] x, y
        cdef float reach = 2 * reach_px(&self.psf) + 3
        cdef int s, other, near
        if self.blur is not None:
            reach += 2 * self.blur.samples(&self.pose.lens, 1)
        for s in range(self.count):
            x[s], y[s] = self.stars[s].xy[0], self.stars[s].xy[1]
        for s in range(self.count):
            near = 0
            for other in range(self.count):
                near += (fabsf(x[s] - x[other]) < reach) & (fabsf(y[s] - y[other]) < reach)
            self.crowded[s] = near > 1
        for s in range(self.count):
            self.keep_light(s, True)

    cdef bint drop_odd_shapes(self, double typical) noexcept:
        """A letter or a twig has light that the PSF does not explain: more than the leading stars, and than noise."""
        cdef const Window* window
        cdef double astray
        cdef int s, dropped = 0
        for s in range(self.count):
            window = &self.windows[s]
            if self.stars[s].spot < 0:
                continue
            # A star that was drawn beside its light has that much more left over.
            astray = min(((self.stars[s].xy[0] - window.at[0]) ** 2 + (self.stars[s].xy[1] - window.at[1]) ** 2)
                         / self.psf.sigma_px ** 2, 1)
            if window.unexplained > (ODD_SHAPE + 2 * typical + astray
                                     + 3 * self.grain ** 2 * sqrt(2 * window.size) / window.snr ** 2):
                self.stars[s].spot, dropped = -1, dropped + 1
        return dropped > 0

    cdef int measure_needed(self, int first, double freedom_px2, bint anew) noexcept:
        """Returns how many had to be fitted. If `anew`, blends are gone over until they have shared their light."""
        cdef int s, fitted = 0
        for s in range(first, self.needed):
            fitted += self.measure(s, freedom_px2, self.windows[s].at[0] == 0, False)
        for s in range(BLEND_SWEEPS * self.needed if anew else 0):
            if self.stale[s % self.needed]:
                self.measure(s % self.needed, freedom_px2, True, False)
        return fitted

    cdef int stars_worth_fitting(self, SphereMatrix sky, double floor_px2, double slack) noexcept:
        """So many that the rest add little, with a factor of `slack`, judging by those measured so far.

        A star's variance grows as its light falls, and as the square of that where the background's noise rules. The
        power between the two faintest groups so far is taken to go on, although it can only rise.
        """
        cdef double[2 * LIKE_STARS] variances, magnitudes
        cdef double[MOST_STARS] information
        cdef double total = 0, rest = 0, variance, magnitude, power, spared
        cdef int s, like = 0
        for s in range(self.needed - 1, -1, -1):
            if self.stars[s].spot >= 0:
                variance = (self.stars[s].cov[0] + self.stars[s].cov[2]) / 2
                total += 1 / (variance + floor_px2)
                if like < 2 * LIKE_STARS:
                    variances[like], magnitudes[like] = variance, sky.magnitudes[self.stars[s].row]
                    like += 1
        if like < 2 * LIKE_STARS:
            return self.count
        variance, magnitude = median(variances, LIKE_STARS), median(magnitudes, LIKE_STARS)
        power = log(variance / median(variances + LIKE_STARS, LIKE_STARS)) / (
            LOG_FLUX_PER_MAGNITUDE * (magnitude - median(magnitudes + LIKE_STARS, LIKE_STARS)) + 1e-6)
        power = min(max(power, 1), 2) * LOG_FLUX_PER_MAGNITUDE
        for s in range(self.needed, self.count):
            information[s] = 1 / (variance * exp(power * (sky.magnitudes[self.stars[s].row] - magnitude)) + floor_px2)
            rest += information[s]
        total, s = total + rest, self.needed
        spared = slack * min(SPARED_VARIANCE * (1 + total * self.blur.noise_rad2 * self.pose.lens.fy ** 2), MOST_SPARED)
        while s < self.count and rest > spared * total:
            rest, s = rest - information[s], s + 1
        return s

    cdef int stars_needed(self, SphereMatrix sky, int seen, double floor_px2, const Trust* known) noexcept:
        """All, unless those so far show and lie where the known lens puts them.

        An error that all stars have takes the bright ones' advantage away, so more may be worth fitting after all.
        """
        cdef int s, faults = self.needed - seen
        for s in range(seen):
            faults += self.seen[s].weight < 0.25
        if (faults > FEW_FAULTS or known.guessed or self.pose.unknowns > known.unknowns
                or shared_variance_px2(self.seen, seen, floor_px2)):
            return self.count
        return self.stars_worth_fitting(sky, floor_px2, 1.5)

    cdef int collect(self) noexcept:
        cdef int s, seen = 0
        for s in range(self.count):
            if self.stars[s].spot >= 0:
                self.seen[seen] = self.stars[s]
                seen += 1
        return seen


def refine(Frame frame, Blur blur, SphereMatrix sky, viewpoint, const double[:, ::1] matrix, lens, given, psf,
           int wanted, bint by_centre, bint fit_lens, trust):
    """From a first attitude, lens and PSF. The `given` lens stands unless the stars reject it. None if none show."""
    cdef Viewpoint view = viewpoint_from(viewpoint)
    cdef Lens stated = lens_from(given)
    cdef Trust known = trust_from(trust)
    cdef Refinement work = Refinement.__new__(Refinement)
    cdef double freedom_px2 = FIRST_FREEDOM_PX2, unexplained, floor_px2 = 0.1
    cdef int s, attempt, needed, first = 0, seen = 0
    cdef bint anew = True, spares
    wanted = min(wanted, MOST_STARS)
    work.frame, work.blur, work.by_centre, work.psf = frame, blur, by_centre, psf_from(psf)
    work.windows, work.stars = <Window*>calloc(wanted, sizeof(Window)), <Sighting*>calloc(2 * wanted, sizeof(Sighting))
    if not (work.windows and work.stars):
        raise MemoryError
    work.grain = 1
    work.seen = work.stars + wanted
    load_pose(&work.pose, matrix, lens)
    work.count = stars_in_view(sky, &view, &work.pose, wanted, -1, 0, work.stars)
    work.drop_companions()
    work.find_rivals(sky)
    unexplained = work.settle_psf(freedom_px2)
    if unexplained < 0:
        return None
    work.find_crowds()
    # A PSF that fits poorly, or was learned, errs in its own way at each place. Only many stars average that out.
    spares = blur is not None and unexplained < POOR_PSF and not work.psf.has_rays
    work.needed = min(work.count, LEAST_STREAKS) if spares else work.count
    if work.needed < work.count:
        work.measure_needed(0, freedom_px2, False)
        first, work.needed = work.needed, work.stars_worth_fitting(sky, 0, 1)
    for attempt in range(12 if by_centre else 5):
        if not work.measure_needed(first, freedom_px2, anew) and not anew:
            break
        seen = work.collect()
        if seen < 2:
            return None
        floor_px2 = fit_pose(&work.pose, &stated, &known, work.seen, seen, max(floor_px2, 1e-3), fit_lens)
        if floor_px2 < 0:
            return None
        freedom_px2, first, anew = 0.02 + 4 * floor_px2, 0, False
        needed = work.stars_needed(sky, seen, floor_px2, &known) if work.needed < work.count else work.count
        if needed > work.needed:
            work.needed, freedom_px2, anew = needed, max(freedom_px2, FIRST_FREEDOM_PX2), True
    # Only a lens whose higher terms are free can be bent to meet them.
    if work.pose.unknowns > TILT_X and seen >= SPARE_STARS and work.drop_odd_shapes(unexplained):
        seen = work.collect()
        floor_px2 = fit_pose(&work.pose, &stated, &known, work.seen, seen, max(floor_px2, 1e-3), fit_lens)
        if floor_px2 < 0:
            return None
    return values.PixelFit(
        fitted_pose(&work.pose, work.seen, seen, floor_px2, sky),
        values.Psf(work.psf.sigma_px, work.psf.halo, work.psf.counts_per_electron, psf.rays, psf.reach_px),
        equivalent_sigma_px(&work.psf), sqrt(work.variance), unexplained, work.stretch_snr,
        (work.skew_px2[0], work.skew_px2[1]))
