"""Compiled per-pixel and per-pattern loops.

On x86-64 the busiest are compiled twice. Where the processor can run those in `avx2/`, they are found first.
"""

import os

from .simd import has_avx2

if has_avx2() and not os.environ.get("STARTRACKER_NO_AVX2"):
    __path__.insert(0, os.path.join(__path__[0], "avx2"))
