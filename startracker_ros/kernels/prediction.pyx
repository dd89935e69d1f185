"""Predict each gyro sample from those before it. It runs for every sample."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memmove

cdef enum:
    ORDER = 12  # enough for the few tones of a vibration
    FIRST_STEPS = 8  # from which the errors' size is known
    FIRST_FIT = 48  # samples
    REFIT_EVERY = 16

cdef double MEMORY = 0.995, ERROR_MEMORY = 0.02


cdef struct Axis:
    double history[ORDER + 1]  # the newest first
    double products[ORDER + 1][ORDER + 1]  # of the steps between samples, with a fading memory
    double taps[ORDER]
    double predicted, variance
    double step_variance  # the error of taking the last sample for the next, which serves until the history is full


cdef void refit(Axis* axis) noexcept nogil:
    """The least-squares taps from the earlier steps to the newest, by elimination."""
    cdef double[ORDER][ORDER + 1] a
    cdef double factor
    cdef int i, j, k
    for i in range(ORDER):
        memcpy(a[i], &axis.products[i + 1][1], ORDER * sizeof(double))
        a[i][i] += 1e-7 * axis.products[0][0] + 1e-30
        a[i][ORDER] = axis.products[i + 1][0]
    for k in range(ORDER):
        for i in range(ORDER):
            factor = a[i][k] / a[k][k] if i != k else 0
            for j in range(k, ORDER + 1):
                a[i][j] -= factor * a[k][j]
    for i in range(ORDER):
        axis.taps[i] = a[i][ORDER] / a[i][i]


cdef void predict(Axis* axis, bint full) noexcept nogil:
    cdef int k
    axis.predicted = axis.history[0]
    for k in range(ORDER if full else 0):
        axis.predicted += axis.taps[k] * (axis.history[k] - axis.history[k + 1])


cdef void learn(Axis* axis, double value, double share) noexcept nogil:
    cdef double[ORDER + 1] steps
    cdef int i, j
    steps[0] = value - axis.history[0]
    for i in range(ORDER):
        steps[i + 1] = axis.history[i] - axis.history[i + 1]
    for i in range(ORDER + 1):
        for j in range(ORDER + 1):
            axis.products[i][j] = MEMORY * axis.products[i][j] + steps[i] * steps[j]
    axis.variance += share * ((value - axis.predicted) ** 2 - axis.variance)


cdef class LinearPredictor:
    """An autoregressive model of each axis's steps."""

    cdef Axis axes[3]
    cdef long known, steps, learned  # samples in a row in the history, steps in all, and those that the products took
    cdef readonly double mean_score2

    cdef bint is_full(self) noexcept:
        return self.known > ORDER

    def copy(self):
        cdef LinearPredictor other = LinearPredictor()
        memcpy(other.axes, self.axes, sizeof(self.axes))
        other.known, other.steps, other.learned = self.known, self.steps, self.learned
        return other

    @property
    def predicted(self):
        return self.axes[0].predicted, self.axes[1].predicted, self.axes[2].predicted

    @property
    def sigmas(self):
        """Of the predictions' errors."""
        return sqrt(self.axes[0].variance), sqrt(self.axes[1].variance), sqrt(self.axes[2].variance)

    def score2(self, double x, double y, double z, double least_sigma):
        """The square of the worst axis's error in sigmas, which is 0 until there is a prediction."""
        cdef double[3] values = [x, y, z]
        cdef double worst = 0, score2, variance
        cdef int k
        self.mean_score2 = 0
        for k in range(3 if self.known and self.steps > FIRST_STEPS else 0):
            variance = self.axes[k].variance if self.is_full() and self.learned > FIRST_STEPS else self.axes[k].step_variance
            score2 = (values[k] - self.axes[k].predicted) ** 2 / max(variance, least_sigma ** 2)
            worst, self.mean_score2 = max(worst, score2, 1e-30), self.mean_score2 + score2 / 3
        return worst

    def add(self, double x, double y, double z):
        cdef double[3] values = [x, y, z]
        cdef Axis* axis
        cdef int k
        cdef bint follows = self.known > 0, learns = self.is_full()
        self.known, self.steps, self.learned = self.known + 1, self.steps + follows, self.learned + learns
        for k in range(3):
            axis = &self.axes[k]
            if follows:
                axis.step_variance += max(1.0 / self.steps, ERROR_MEMORY) * (
                    (values[k] - axis.history[0]) ** 2 - axis.step_variance)
            if learns:
                learn(axis, values[k], max(1.0 / self.learned, ERROR_MEMORY))
                if self.learned >= FIRST_FIT and self.learned % REFIT_EVERY == 0:
                    refit(axis)
            memmove(axis.history + 1, axis.history, ORDER * sizeof(double))
            axis.history[0] = values[k]
            predict(axis, self.is_full())

    def shift(self, double x, double y, double z):
        """Move the whole history, after a step that is no part of the motion."""
        cdef double[3] steps = [x, y, z]
        cdef int k, i
        for k in range(3):
            for i in range(ORDER + 1):
                self.axes[k].history[i] += steps[k]
            predict(&self.axes[k], self.is_full())

    def retake(self, rates, double least_variance):
        """Put these samples in place of the newest, and expect errors this large from now on."""
        cdef int k, age
        for k in range(3):
            for age, rate in enumerate(reversed(rates)):
                self.axes[k].history[age] = rate[k]
            self.axes[k].variance = max(self.axes[k].variance, least_variance)
            self.axes[k].step_variance = max(self.axes[k].step_variance, least_variance)
            predict(&self.axes[k], self.is_full())

    def forget(self):
        """The next sample does not follow the last. The model stays."""
        self.known = 0
