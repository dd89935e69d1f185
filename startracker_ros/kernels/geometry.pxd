# Inline geometry that every kernel shares. Matrices are row-major 3x3; the structures mirror `values.py`.

from libc.math cimport atan2, cos, fabs, sin, sqrt

cdef struct Lens:
    double fx  # `signed_fx`, so that projecting needs no branch for a mirror
    double fy, cx, cy
    double k1, k2, p1, p2, k3, k4, k5, k6
    bint fisheye  # k1 to k4 act on the angle from the axis
    double width, height
    double max_radius  # before distortion; beyond it the polynomial may fold back into the frame
    bint tilted
    double tilt[3]  # the rotation vector from the camera's frame to the lens's
    double to_lens[9]  # and its matrix


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void normalise(double* v) noexcept nogil:
    cdef double scale = 1 / sqrt(dot(v, v) + 1e-300)
    v[0] *= scale
    v[1] *= scale
    v[2] *= scale


cdef inline double chord(const double* a, const double* b) noexcept nogil:
    cdef double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2]
    return sqrt(x * x + y * y + z * z)


cdef inline void rotate(const double* m, const double* v, double* out) noexcept nogil:
    out[0] = dot(m, v)
    out[1] = dot(m + 3, v)
    out[2] = dot(m + 6, v)


cdef inline void unrotate(const double* m, const double* v, double* out) noexcept nogil:
    cdef int k
    for k in range(3):
        out[k] = m[k] * v[0] + m[3 + k] * v[1] + m[6 + k] * v[2]


cdef inline void exponential(const double* r, double* m) noexcept nogil:
    """The matrix of a rotation vector."""
    cdef double squared = dot(r, r), angle
    cdef double a = 1 - squared * (1 / 6.0 - squared * (1 / 120.0)), b = 0.5 - squared * (1 / 24.0 - squared * (1 / 720.0))
    cdef int i, j
    if squared > 1e-4:  # below that, these series are exact to the last digit
        angle = sqrt(squared)
        a, b = sin(angle) / angle, (1 - cos(angle)) / squared
    for i in range(3):
        for j in range(3):
            m[3 * i + j] = b * r[i] * r[j]
        m[4 * i] += 1 - b * squared
    m[1] -= a * r[2]
    m[2] += a * r[1]
    m[3] += a * r[2]
    m[5] -= a * r[0]
    m[6] -= a * r[1]
    m[7] += a * r[0]


cdef inline void quaternion(const double* m, double* q) noexcept nogil:
    """(x, y, z, w) of a matrix, with w >= 0."""
    cdef double trace = m[0] + m[4] + m[8], scale
    cdef int i = 0, j, k
    for j in range(1, 3):
        if m[4 * j] > m[4 * i]:
            i = j
    if trace > m[4 * i]:
        q[0], q[1], q[2], q[3] = m[7] - m[5], m[2] - m[6], m[3] - m[1], 1 + trace
    else:
        j, k = (i + 1) % 3, (i + 2) % 3
        q[i], q[3] = 1 - trace + 2 * m[4 * i], m[3 * k + j] - m[3 * j + k]
        q[j], q[k] = m[3 * j + i] + m[3 * i + j], m[3 * k + i] + m[3 * i + k]
    scale = (1 if q[3] >= 0 else -1) / sqrt(dot(q, q) + q[3] * q[3])
    for k in range(4):
        q[k] *= scale


cdef inline void logarithm(const double* m, double* r) noexcept nogil:
    """The rotation vector of a matrix."""
    cdef double q[4]
    quaternion(m, q)
    cdef double sine2 = dot(q, q), scale = 2 + sine2 * (1 / 3.0 + sine2 * (3 / 20.0 + sine2 * (5 / 56.0)))
    if sine2 > 2e-4:  # below that, the arcsine's series is exact to the last digit
        scale = 2 * atan2(sqrt(sine2), q[3]) / sqrt(sine2)
    r[0], r[1], r[2] = q[0] * scale, q[1] * scale, q[2] * scale


cdef inline void turn(double* m, const double* r) noexcept nogil:
    """Turn an attitude about its own axes: m <- m exp(r)."""
    cdef double step[9]
    cdef double row[3]
    cdef int i
    exponential(r, step)
    for i in range(3):
        unrotate(step, m + 3 * i, row)
        m[3 * i], m[3 * i + 1], m[3 * i + 2] = row[0], row[1], row[2]


cdef inline void set_tilt(Lens* lens) noexcept nogil:
    lens.tilted = lens.tilt[0] != 0 or lens.tilt[1] != 0 or lens.tilt[2] != 0
    exponential(lens.tilt, lens.to_lens)


cdef inline void mirror(Lens* lens) noexcept nogil:
    """The same pixels, for directions whose x is reversed."""
    lens.fx, lens.p2, lens.tilt[1], lens.tilt[2] = -lens.fx, -lens.p2, -lens.tilt[1], -lens.tilt[2]
    set_tilt(lens)


cdef inline Lens lens_from(object given) except *:
    cdef Lens lens
    (lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy, lens.k1, lens.k2, lens.p1, lens.p2, lens.k3, lens.k4,
     lens.k5, lens.k6, lens.fisheye, lens.max_radius, mirrored, tilt) = given
    lens.tilt[0], lens.tilt[1], lens.tilt[2] = tilt
    if mirrored:
        mirror(&lens)
    else:
        set_tilt(&lens)
    return lens


cdef inline double radial_gain(const Lens* lens, double r2) noexcept nogil:
    if lens.fisheye:
        return 1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * (lens.k3 + r2 * lens.k4)))
    cdef double gain = 1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
    if lens.k4 or lens.k5 or lens.k6:
        gain /= 1 + r2 * (lens.k4 + r2 * (lens.k5 + r2 * lens.k6))
    return gain


cdef inline void distort(const Lens* lens, double x, double y, double* out) noexcept nogil:
    cdef double r2 = x * x + y * y, gain = radial_gain(lens, r2)
    out[0] = x * gain + 2 * lens.p1 * x * y + lens.p2 * (r2 + 2 * x * x)
    out[1] = y * gain + 2 * lens.p2 * x * y + lens.p1 * (r2 + 2 * y * y)


cdef inline bint undistorted(const Lens* lens, const double* w, double* u) noexcept nogil:
    """Of a direction in the lens's frame: its tangent from the axis, or for a fisheye its angle, as x and y."""
    cdef double scale
    if lens.fisheye:
        scale = sqrt(w[0] * w[0] + w[1] * w[1])
        if not (scale > 1e-6 or w[2] > 0):
            return False
        scale = atan2(scale + 1e-30, w[2]) / (scale + 1e-30)
    elif w[2] > 1e-6:
        scale = 1 / w[2]
    else:
        return False
    u[0], u[1] = w[0] * scale, w[1] * scale
    return True


cdef inline bint project(const Lens* lens, const double* v, double* xy) noexcept nogil:
    """The pixel of a camera-frame direction; false where the lens model does not reach."""
    cdef double w[3]
    cdef double u[2]
    if lens.tilted:
        rotate(lens.to_lens, v, w)
        v = w
    if not undistorted(lens, v, u):
        return False
    distort(lens, u[0], u[1], xy)
    xy[0] = lens.fx * xy[0] + lens.cx
    xy[1] = lens.fy * xy[1] + lens.cy
    return u[0] * u[0] + u[1] * u[1] <= lens.max_radius * lens.max_radius


cdef inline double fisheye_angle(const Lens* lens, double radius) noexcept nogil:
    """By Newton's method within a bracket. A radius that the lens does not reach gives its greatest angle."""
    cdef double low = 0, high = min(lens.max_radius, 3.14), angle = min(radius, high), a2, miss
    cdef int _
    for _ in range(40):
        a2 = angle * angle
        miss = angle * radial_gain(lens, a2) - radius
        if miss > 0:
            high = angle
        else:
            low = angle
        if fabs(miss) < 1e-13 or high - low < 1e-13:
            break
        angle -= miss / (1 + a2 * (3 * lens.k1 + a2 * (5 * lens.k2 + a2 * (7 * lens.k3 + a2 * 9 * lens.k4))))
        if not low <= angle <= high:
            angle = (low + high) / 2
    return angle


cdef inline void unproject(const Lens* lens, const double* xy, double* v) noexcept nogil:
    """The unit direction of a pixel, by Newton's method."""
    cdef double u = (xy[0] - lens.cx) / lens.fx, w = (xy[1] - lens.cy) / lens.fy, x = u, y = w, det, h = 1e-6
    cdef double radius, angle
    cdef double at[2]
    cdef double dx[2]
    cdef double dy[2]
    cdef double ray[3]
    cdef int _
    if lens.fisheye:
        radius = sqrt(u * u + w * w) + 1e-30
        angle = fisheye_angle(lens, radius)
        v[0], v[1], v[2] = u * sin(angle) / radius, w * sin(angle) / radius, cos(angle)
    else:
        for _ in range(20):
            distort(lens, x, y, at)
            if fabs(at[0] - u) + fabs(at[1] - w) < 1e-12:
                break
            distort(lens, x + h, y, dx)
            distort(lens, x, y + h, dy)
            det = ((dx[0] - at[0]) * (dy[1] - at[1]) - (dy[0] - at[0]) * (dx[1] - at[1])) / h
            if not det > 1e-6 * h:
                break
            x += ((u - at[0]) * (dy[1] - at[1]) - (w - at[1]) * (dy[0] - at[0])) / det
            y += ((w - at[1]) * (dx[0] - at[0]) - (u - at[0]) * (dx[1] - at[1])) / det
        v[0], v[1], v[2] = x, y, 1
        normalise(v)
    if lens.tilted:
        ray[0], ray[1], ray[2] = v[0], v[1], v[2]
        unrotate(lens.to_lens, ray, v)


cdef inline bint in_frame(const Lens* lens, const double* xy, double margin_px) noexcept nogil:
    return (-0.5 - margin_px <= xy[0] <= lens.width - 0.5 + margin_px
            and -0.5 - margin_px <= xy[1] <= lens.height - 0.5 + margin_px)


cdef inline bint invert(double* a, int n) noexcept nogil:
    """Invert a positive definite n x n matrix in place; false if it is not one."""
    cdef int i, j, k
    cdef double pivot, factor
    for k in range(n):
        if not a[k * n + k] > 0:
            return False
        pivot = 1 / a[k * n + k]
        a[k * n + k] = 1
        for j in range(n):
            a[k * n + j] *= pivot
        for i in range(n):
            if i != k:
                factor = a[i * n + k]
                a[i * n + k] = 0
                for j in range(n):
                    a[i * n + j] -= factor * a[k * n + j]
    return True


cdef inline double nth(double* values, int n, int k) noexcept nogil:
    """The k-th smallest of n values, which it reorders."""
    cdef int low = 0, high = n - 1, i, less, equal
    cdef double pivot, value
    while low < high:
        # Two branch-free partitions: noise makes any branch here unpredictable.
        pivot = values[(low + high) // 2]
        less = low
        for i in range(low, high + 1):
            value = values[i]
            values[i] = values[less]
            values[less] = value
            less += value < pivot
        if k < less:
            high = less - 1
            continue
        equal = less
        for i in range(less, high + 1):
            value = values[i]
            values[i] = values[equal]
            values[equal] = value
            equal += not value > pivot
        if k < equal:
            return pivot
        low = equal
    return values[k]


cdef inline double median(double* values, int n) noexcept nogil:
    return nth(values, n, n // 2)
