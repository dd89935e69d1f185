cdef inline void let_others_run() noexcept:
    """For long loops. Python switches threads only between its own steps, and a node's `~/imu` must not wait."""
    with nogil:
        pass
