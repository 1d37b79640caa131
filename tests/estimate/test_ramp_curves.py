import nmcore as nm
from nmcore.estimate.curves import Curves


def test_ramps_to_different_peaks_make_different_curves():
    model = nm.preset("rydberg", sites=2)
    data = nm.run_plan(model, plan := nm.make_plan(model), seed=0)
    played = {}
    for drives, duration in zip(plan.drives, plan.duration, strict=True):
        if drives:
            delta, omega = (drives.at(name, [duration / 2]).item() for name in ("Delta", "Omega"))
            played.setdefault(f"Z0 → Z0, ramps to {delta:.3g}, {omega:.3g}", []).append(duration)
    curves = Curves(model.structure, data).curves(model.structure.quantities[0], None)
    drawn = {curve.label: curve.durations.tolist() for curve in curves if curve.label.startswith("Z0 → Z0, ")}
    assert drawn == {label: sorted(durations) for label, durations in played.items()} and len(drawn) > 1
