"""Run the named benchmarks, or all but those that take over ten minutes."""

import sys
from importlib import import_module

USUAL = (
    "centroiding",
    "slew",
    "methods",
    "published",
    "speed",
    "startup",
    "node",
    "pauses",
    "position",
)
LONG = (
    "false_solves",
    "soak",
    "rigs",
    "fusion",
    "faint",
    "campaign",
    "misfit",
    "footage",
    "smoothing",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*USUAL, *LONG}:
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(USUAL + LONG)}")
    for name in sys.argv[1:] or USUAL:
        import_module(f"benchmarks.{name}").main()
