"""K(τ) and S(ω) of one fitted noise."""

import nmcore.palette as palette
from nmcore.estimate.correlations import NoiseCurves
from nmcore.labels import unit
from nmcore.plots.layers import Plot, framed, in_time, line, padded
from nmcore.plots.noise import log_spectrum


def correlation(curves: NoiseCurves, name: str, time_unit: str | None) -> list[Plot]:
    """K(τ), and S(ω) on logarithmic axes, each within one error. A noise that is static has no S(ω) above ω = 0."""
    (kernel, *band), (spectrum, low, high), omega = curves.kernel, curves.spectrum, curves.omega
    layers = line("K ± one error", curves.tau, kernel, (band[0], band[1]), colour=palette.VERMILION)
    axes = in_time("τ", time_unit), f"K(τ) ({unit(time_unit, 2, 2)})"
    plots = [framed(layers, "Kernel", f"K(τ) of {name}", *axes, ylim=padded([0], *band), show_legend=False)]
    shown = log_spectrum(omega, spectrum, (low, high), f"S(ω) of {name}", time_unit)
    return plots if shown is None else [*plots, shown]
