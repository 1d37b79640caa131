"""The series' rounds spelled out as circuits, and read back from a plan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.plan import Plan, classes, plan_of, share_shots
from nmcore.data.traces import Trace, Traces
from nmcore.engines.block import circuit_block
from nmcore.engines.choice import MOST_WHOLE_QUBITS, seconds_by_whole_strings
from nmcore.engines.engine import MOST_SECONDS
from nmcore.errors import InputError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.tiling import may_be_whole, wanted_pairs, whole_sites
from nmcore.grouping import grouped
from nmcore.model.dynamics import CONSTANTS, Dynamics
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import CODE, Sites
from nmcore.model.structure import SETTING_LETTERS, Structure
from nmcore.planning.durations import scale_of
from nmcore.planning.hardware import DEFAULT_SHOTS, most_pulses, shortest_duration
from nmcore.remedies import BY_LIKELIHOOD
from nmcore.tomography.probes import all_rungs, settings
from nmcore.tomography.regions import Region, check_regions
from nmcore.tomography.rounds import colour, find_regions, in_rounds
from nmcore.tomography.signs import SignChooser

MAX_CIRCUITS = 2_000_000
MAX_LETTERS = 200_000_000  # circuits × qubits
ORDER_TESTS = 8  # circuits
CHECK_SHARE = 0.1  # of the shots, for the rounds that look for unlisted terms. It costs the errors about 4%.
# Full counts need 2^N − 1 observables for each basis, where marginals need a few for each region.
MAX_FULL_SITES = 4


@dataclass(frozen=True, eq=False)
class Round:
    """Regions that are measured together: every choice of bases, with every pattern of `signs`."""

    regions: tuple[Region, ...]
    signs: Codes

    @cached_property
    def n_bases(self) -> int:
        """How many choices of bases it takes."""
        return max(region.n_settings for region in self.regions)

    def __len__(self) -> int:
        return self.n_bases * len(self.signs)

    @cached_property
    def tables(self) -> Codes:
        """prep_basis, prep_bits, gates and meas_basis, as one array (settings, 4, qubits)."""
        table = np.zeros((self.n_bases, 4, self.signs.shape[1]), np.uint8)
        table[:, ::3] = CODE["Z"]
        for region in self.regions:
            # A smaller region goes through its bases several times.
            bases = [[[CODE[letter] for letter in basis] for basis in pair] for pair in settings(region)]
            table[:, ::3, region.sites] = bases * (self.n_bases // len(bases))
            for site, letter in region.gates.factors:
                table[:, 2, site] = CODE[letter]
        table = table.repeat(len(self.signs), axis=0)
        table[:, 1] = np.tile(self.signs, (self.n_bases, 1))
        return table


def series_rounds(structure: Structure, *, checks: bool = False) -> list[Round]:
    """The rounds that fix the unknowns, as far as the machine has their gates.

    With `checks`, instead those that look for terms and noise that the structure does not list.
    """
    schedule = in_rounds(check_regions(structure)) if checks else find_regions(structure)
    chooser = SignChooser(structure)
    allowed = (regions for regions in schedule.rounds if most_pulses(structure) or not regions[0].gates)
    return [Round(regions, chooser.patterns(regions)) for regions in allowed]


def timed_rounds(structure: Structure, durations: Floats, *, diagnose: bool) -> list[tuple[Round, Floats, float]]:
    """Each round of a plan, with its durations and its share of the shots. `diagnose` adds the rounds of checks."""
    rounds = series_rounds(structure)
    checks = series_rounds(structure, checks=True) if diagnose else []
    # A first derivative needs fewer durations than a higher one.
    fewer = durations[::-2] if len(durations) >= 15 else durations
    main = [(one, durations, (1 - CHECK_SHARE) / len(rounds)) for one in rounds]
    bases = sum(one.n_bases for one in checks)
    return main + [(one, fewer, CHECK_SHARE * one.n_bases / bases) for one in checks]


def series_plan(structure: Structure, durations: Floats, shots: float | None, *, diagnose: bool) -> Plan:
    """Every setting of every round at each duration, and a test of the order of the bits.

    Each round gets as many shots, which divide evenly among its circuits. So up to one for each circuit is left over.
    With `diagnose`, the rounds of checks share a small part of the shots.
    """
    hardware = structure.hardware
    limits = ["control"] * (hardware.control == "global")
    if limits := limits + [key for key, letters in SETTING_LETTERS.items() if hardware.allowed(key) != letters]:
        raise InputError(
            "the series needs a basis and a sign for each qubit. Use the likelihood method.",
            f"hardware.{limits[0]}",
            BY_LIKELIHOOD,
        )
    parts = timed_rounds(structure, durations, diagnose=diagnose)
    sizes = [len(one) * len(times) for one, times, _ in parts]
    if (size := sum(sizes)) > (limit := min(MAX_CIRCUITS, MAX_LETTERS // structure.n_sites)):
        raise InputError(
            f"the plan would have {size:,} circuits, and the limit on {structure.n_sites} qubits is {limit:,}. "
            "Use shorter strings, fewer pairs or fewer times.",
            "learn",
        )
    tables = np.concatenate([np.repeat(one.tables, len(times), axis=0) for one, times, _ in parts])
    duration = np.concatenate([np.tile(times, len(one)) for one, times, _ in parts])
    plan = plan_of(duration, *tables.swapaxes(0, 1)) + _order_tests(structure)
    weights = np.repeat([share for _, _, share in parts] / np.array(sizes), sizes)
    weights = np.append(weights, [np.median(weights)] * ORDER_TESTS)
    spare = share_shots(max(DEFAULT_SHOTS, 100 * size) if shots is None else shots, weights).sum() - len(plan)
    return replace(plan, shots=1 + (spare * weights / weights.sum()).astype(np.int64))


def _order_tests(structure: Structure) -> Plan:
    """Bits that are read back at once. Each qubit follows a Walsh row, and none the same as its mirror image."""
    sites = np.arange(structure.n_sites)
    rows = np.where(2 * sites < structure.n_sites, 1 + sites % 3, 4 + sites % 4)
    bits = np.bitwise_count(np.arange(ORDER_TESTS)[:, None] & rows) % 2
    return plan_of(shortest_duration(structure.hardware), CODE["Z"], bits, CODE["I"], CODE["Z"])


def series_traces(structure: Structure, *, diagnose: bool) -> dict[Trace, None]:
    """The distinct traces of the series, and with `diagnose` also those that would show an unlisted term."""
    probes = (rung.probe for rung in all_rungs(structure, diagnose=diagnose))
    playable = (probe for probe in probes if most_pulses(structure) or not probe.gates)
    return dict.fromkeys(Trace(probe.gates, *ends) for probe in playable for _, *ends in probe.terms)


def recorded_sites(structure: Structure, plan: Plan, device: Parameters | None = None) -> dict[Sites, Ints]:
    """What a simulation records: full strings on a few qubits or by the dense engine, and otherwise marginals."""
    everything = tuple(range(plan.n_sites))
    rows = np.arange(len(plan))
    if plan.n_sites <= MAX_FULL_SITES:
        return {everything: rows}
    if parts := whole_parts(structure, plan, device):
        is_affordable = plan.n_sites <= MOST_WHOLE_QUBITS and (
            seconds_by_whole_strings(
                *planned_dynamics(structure, plan, device), [circuit_block(plan, everything, rows)]
            )
            < MOST_SECONDS
        )
        return dict.fromkeys([everything] if is_affordable else parts, rows)
    return marginal_sites(structure, plan)


def whole_parts(structure: Structure, plan: Plan, device: Parameters | None) -> list[Sites]:
    """The parts whose whole strings a fit of the plan would read, at the device or at a nominal one."""
    if not may_be_whole(structure):
        return []
    pairs = [circuit_block(plan, sites, np.arange(len(plan))) for sites in next(_tilings(structure))]
    return whole_sites(structure, *planned_dynamics(structure, plan, device), pairs)


def nominal_ansatz(structure: Structure, plan: Plan | Traces) -> tuple[Ansatz, Floats]:
    """The unknowns of a fit of the plan, and their values at a device of the speed that the structure states."""
    longest = float(plan.duration.max()) or 1.0
    scale = scale_of(structure, 1 / longest)
    ansatz = Ansatz.of(structure, min(longest, 1.2 / scale), plan)
    return ansatz, ansatz.nominal(scale)


def planned_dynamics(structure: Structure, plan: Plan, device: Parameters | None = None) -> tuple[Dynamics, Floats]:
    """The dynamics of the device and their values, or else those of a nominal one."""
    if device is not None:
        return device.dynamics(plan.n_sites), CONSTANTS
    ansatz, theta = nominal_ansatz(structure, plan)
    return ansatz.dynamics, values_of(theta)


def marginal_sites(structure: Structure, plan: Plan) -> dict[Sites, Ints]:
    """The sets of sites worth recording when full strings are out of reach, each with its rows of the plan.

    A circuit of a series round gets the round's regions. Any other gets disjoint pairs, in a tiling that changes
    from one setting to the next. The sets of one circuit never overlap.
    """
    is_series = not structure.named and _may_be_series(plan)
    rounds = series_rounds(structure) + series_rounds(structure, checks=True) if is_series else []
    tilings = list(_tilings(structure))
    owners = grouped((setting.tobytes(), [r.sites for r in one.regions]) for one in rounds for setting in one.tables)
    tables = np.stack([plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis], axis=1)
    # With few settings, as under global control, each must meet every tiling.
    shift = np.unique(plan.duration, return_inverse=True)[1] * (len(plan.settings.first) < 40 * len(tilings))
    rows = defaultdict(list)
    visits = defaultdict[object, Iterator[int]](count)
    for row in np.lexsort((plan.circuit, -plan.shots)).tolist():
        # Two rounds may happen to share a setting; its circuits then serve them in turn, a check round last.
        turn = next(visits[plan.settings.of[row], plan.duration[row]])
        if not (choices := owners.get(tables[row].tobytes())):
            choices = tilings
            turn = turn + plan.settings.of[row] + shift[row]
        for sites in choices[turn % len(choices)]:
            rows[sites].append(row)
    return {sites: np.sort(members) for sites, members in rows.items()}


def _may_be_series(plan: Plan) -> bool:
    """A series plan runs each choice of bases with several patterns of signs, and a random plan next to none."""
    first = plan.settings.first
    return 2 * len(classes(plan.prep_basis[first], plan.gates[first], plan.meas_basis[first]).first) <= 1.5 * len(first)


def _tilings(structure: Structure) -> Iterator[list[Sites]]:
    """Ways to cover all sites with disjoint pairs and single sites. Every wanted pair is in one of them."""
    bonds = wanted_pairs(structure)
    colours = colour(bonds)
    for wanted in range(max(colours, default=0) + 1):
        tiles: list[Sites] = [bond for bond, own in zip(bonds, colours, strict=True) if own == wanted]
        covered = {site for tile in tiles for site in tile}
        yield tiles + [(site,) for site in range(structure.n_sites) if site not in covered]
