"""The measurements behind the figures in docs/. `make bench` runs them and rewrites those figures."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))  # for the rigs that the tests use too
