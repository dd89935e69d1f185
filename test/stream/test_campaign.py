"""A few runs of the fault campaign, each of which once broke its rule."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2]))
from benchmarks.campaign import run


@pytest.mark.parametrize("seed", [0, 17, 35, 50, 70, 104, 209, 327])
def test_no_output_is_over_six_sigmas_off(seed):
    result = run(seed)
    assert not result.failed, result.summary
    assert result.availability > 0.6
