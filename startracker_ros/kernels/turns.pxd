from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef extern from *:
    """static long last_turn_ms;"""
    long last_turn_ms


cdef inline void let_others_run() noexcept:
    """For long loops. Python switches threads only between its own steps, and a node's `~/imu` must not wait.

    Once a millisecond: a waiting thread insists on its turn only after a while in which it has not been offered one.
    """
    global last_turn_ms
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    if now.tv_nsec // 1000000 != last_turn_ms:
        last_turn_ms = now.tv_nsec // 1000000
        with nogil:
            pass
