"""K(τ) and S(ω) of one fitted noise."""

import numpy as np

import nmcore.palette as palette
from nmcore.estimate.correlations import NoiseCurves
from nmcore.labels import power_of_ten, unit
from nmcore.plots.layers import Plot, framed, in_time, line, log_axis, padded


def correlation(curves: NoiseCurves, name: str, time_unit: str | None) -> list[Plot]:
    """K(τ), and S(ω) on logarithmic axes, each within one error. A noise that is static has no S(ω) above ω = 0."""
    (kernel, *band), (spectrum, low, high), omega = curves.kernel, curves.spectrum, curves.omega
    layers = line("K ± one error", curves.tau, kernel, (band[0], band[1]), colour=palette.VERMILION)
    axes = in_time("τ", time_unit), f"K(τ) ({unit(time_unit, 2, 2)})"
    plots = [framed(layers, "Kernel", f"K(τ) of {name}", *axes, ylim=padded([0], *band), show_legend=False)]
    if (least := spectrum.min() / 10) > 0:
        layers = line("S ± one error", omega, spectrum, (np.maximum(low, least), high), colour=palette.VERMILION)
        axes = f"ω ({unit(time_unit, 1, 1)})", f"S(ω) ({unit(time_unit, 1, 2)})"
        limits = log_axis("x", omega[[0, -1]].tolist()) | log_axis("y", (least, 2 * high.max()), power_of_ten)
        plots.append(framed(layers, "Spectrum", f"S(ω) of {name}", *axes, **limits, show_legend=False))
    return plots
