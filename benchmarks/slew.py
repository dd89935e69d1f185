"""Error and availability against slew rate, with the gyro and without."""

from __future__ import annotations

import numpy as np

from .pages import figure, publish, save
from scenes import MEMS, Scene, boresight_rms, slew

RATES_DEG_S = (0, 2, 5, 10, 20, 40, 60, 80)
KINDS = {
    "gyro-aided": {},
    "no gyro (trails fitted)": {"use_gyro": False},
}


def main() -> None:
    errors: dict[tuple[str, float], list] = {(kind, rate): [] for kind in KINDS for rate in RATES_DEG_S}
    for rate in RATES_DEG_S:
        for seed in range(6):
            scene = Scene(8, seed=seed, slew=slew(rate, seed), vibration_peak=1, **MEMS)
            for kind, settings in KINDS.items():
                errors[kind, rate] += list(scene.errors(scene.track(**settings)))
    drawn, rows = figure(2), []
    for kind in KINDS:
        solved = [[one for one in errors[kind, rate] if np.isfinite(one).all()] for rate in RATES_DEG_S]
        assert all(np.linalg.norm(one) < 1800 for some in solved for one in some), "a false solve"
        shares, rms = [len(some) / 48 for some in solved], [boresight_rms(some) if some else np.nan for some in solved]
        drawn.axes[0].semilogy(RATES_DEG_S, rms, "o-", label=kind)
        drawn.axes[1].plot(RATES_DEG_S, 100 * np.array(shares), "o-")
        rows.append(
            (
                kind,
                *(f'{error:.1f}", {share:.0%}' if share else "none" for error, share in zip(rms, shares, strict=True)),
            )
        )
    drawn.axes[0].set(xlabel="slew rate (deg/s)", ylabel="RMS boresight error (arcsec)")
    drawn.axes[1].set(xlabel="slew rate (deg/s)", ylabel="frames solved (%)")
    drawn.axes[0].legend(fontsize=8)
    save("slew", drawn)
    publish("slew", ("deg/s", *map(str, RATES_DEG_S)), rows)
