"""Keep the nodes and the command to one core. The library leaves its host's threads alone."""

import os


def use_one_blas_thread() -> None:
    """Works only before numpy loads. Our matrices are small, and OpenBLAS's helpers spin for 0.1 s after each use."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
