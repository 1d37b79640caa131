"""Jobs of a Rydberg atom array, as Bloqade and Amazon Braket save them, and plans as Braket programs.

The files count in metres, seconds and rad/s. Everything here counts in µm, µs and rad/µs.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from natsort import natsorted
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.data.counts import Counts, View, merged
from nmcore.data.drives import Drives
from nmcore.data.plan import Plan, plan_of
from nmcore.errors import InputError, at
from nmcore.grouping import grouped
from nmcore.io.fields import parse_json
from nmcore.model.lattice import check_size
from nmcore.model.pauli import CODE
from nmcore.model.rydberg import C6, atom_places, job_structure, laser_terms
from nmcore.model.structure import Structure

# Atoms whose interaction is below this, in rad/µs, count as apart. That is a distance of 19 µm.
APART = 0.1
_MICRO = 1e6
_JOB_KEY = re.compile(r'"(task_ir|ahs_register|postSequence)"\s*:')
_FIELDS = {"amplitude": "Omega", "phase": "", "detuning": "Delta"}  # with the control that each plays


class AtomJob(NamedTuple):
    """What an atom array ran: the `structure` that its atoms' places give, the `counts`, and `notes` on the reading."""

    structure: Structure
    counts: Counts
    notes: tuple[str, ...]


class _Program(NamedTuple):
    """The `places` (site, 2) of the tweezers, which of them are to be `filled`, and the lasers' waveforms."""

    places: Floats
    filled: Mask
    duration: float
    waveforms: Mapping[str, Floats]


# For each shot, the bits of all sites before and after the pulses, or None if it failed.
Shots = list[Any]
# A program, its results, or both.
Part = tuple[_Program | None, Shots | None]


def holds_job(text: str) -> bool:
    """Whether this is JSON with an atom array's programs or results."""
    return text.lstrip().startswith(("{", "[")) and bool(_JOB_KEY.search(text))


class JobFile(NamedTuple):
    """The `parts` of a job in one file: programs, results or both. A task with just `n_sites` atoms is kept whole."""

    parts: list[Part]
    n_sites: int


def parse_job_file(text: str, n_sites: int) -> JobFile:
    """The programs and results in the JSON of Bloqade or Braket. `n_sites` is that of the model, if there is one."""
    try:
        return JobFile(list(_parts(parse_json(text))), n_sites)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else "an entry has another form"
        raise InputError(f"this is not a job as Bloqade or Braket saves it: {cause}. Save it again.") from None


def joined_job(files: Sequence[tuple[str, JobFile]]) -> AtomJob:
    """The job in these named files. Each task is split into groups of atoms that interact, and like ones are pooled."""
    groups, n_copies, neglected = [], 0, 0.0
    for name, program, shots in _tasks(files):
        with at(name):
            before, after = _bits(shots, len(program.places))
            atoms, strongest = _interacting(program, files[0][1].n_sites)
        neglected = max(neglected, float(strongest))
        n_copies += len(shots) * len(atoms)
        copies = grouped((pdist(program.places[sites]).round(3).tobytes(), sites) for sites in atoms)
        for alike in map(np.array, copies.values()):
            # An atom that is seen afterwards is in the ground state.
            if len(outcomes := 1 - after[:, alike][before[:, alike].all(axis=2)]):
                groups.append((program, program.places[alike[0]], outcomes))
    if not groups:
        raise InputError("the job has no shot in which a group of atoms was complete. Check that its tasks have run.")

    programs, places, outcomes = zip(*groups, strict=True)
    played = {name for program in programs for name in program.waveforms}
    structure, constants = job_structure(places, played)
    z = np.full((len(groups), structure.n_sites), CODE["Z"])
    drives = [Drives.of({**program.waveforms, **own}) for program, own in zip(programs, constants, strict=True)]
    plan = plan_of([program.duration for program in programs], z, 0, 0, z, drives=drives)
    plan = replace(plan, shots=np.array(list(map(len, outcomes))))
    notes = [
        f"λ[V] is a gain: the interactions are λ[V] × C6/r⁶, with C6 = {C6:,} rad µm⁶/µs." * (structure.n_sites > 1),
        "The phase φ is read as Braket's simulator reads it, as Ω e^(iφ) |r⟩⟨g|. Check your machine's sign."
        * ("OmegaY" in played),
        f"Copies of a group of atoms are pooled. Groups interact by at most {neglected:.2g} rad/µs, which is neglected."
        * (neglected > 0),
        f"{n_copies - plan.total_shots:,} of {n_copies:,} shots of a group are left out, for a vacancy at the "
        "start or a failed shot." * (n_copies > plan.total_shots),
    ]
    views = merged(starmap(View.of_shots, enumerate(outcomes)))  # A smaller group takes the first sites.
    return AtomJob(structure, Counts(plan, views), tuple(filter(None, notes)))


def _interacting(program: _Program, n_sites: int) -> tuple[list[Ints], float]:
    """The sites of each group of atoms, and the strongest interaction between two groups."""
    sites = np.flatnonzero(program.filled)
    if (distances := pdist(program.places[sites])).min(initial=1) < 0.1:
        raise InputError("two atoms are in the same place. Check the sites, which are in metres.")
    strength = squareform(C6 / distances**6)[: len(sites), : len(sites)]
    count, group = connected_components((strength > APART) | (len(sites) == n_sites))
    return [sites[group == index] for index in range(count)], strength[group[:, None] != group].max(initial=0)


def _bits(shots: Shots, n_sites: int) -> Codes:
    """Whether each site holds an atom, as (before or after, shot, site)."""
    done = list(filter(None, shots))
    if not all(isinstance(row, list) and row.count(0) + row.count(1) == len(row) == n_sites for s in done for row in s):
        raise InputError(
            f"a shot does not have a 0 or a 1 for each of its program's {n_sites} sites. Check the pairing."
        )
    return np.array(done, np.uint8).reshape(-1, 2, n_sites).swapaxes(0, 1)


def _tasks(files: Sequence[tuple[str, JobFile]]) -> list[tuple[str, _Program, Shots]]:
    """Each task's file, program and shots. Lone programs and results are paired in the order of their files' names."""
    tasks, programs, results = [], [], []
    for name, file in natsorted(files, itemgetter(0)):
        for program, shots in file.parts:
            if not program:
                results.append((name, shots or []))
            elif shots is None:
                programs.append(program)
            else:
                tasks.append((name, program, shots))
    # Programs beside results that hold their own are spare.
    if len(programs) != len(results) and (results or not tasks):
        raise InputError(
            f"there are {len(programs):,} programs for {len(results):,} results that lack theirs. Give one of each."
        )
    return tasks + [(name, program, shots) for program, (name, shots) in zip(programs, results, strict=False)]


def _parts(node: Any) -> Iterator[Part]:
    """The programs and results anywhere in a JSON document, together where the document has them so."""
    keys = node if isinstance(node, dict) else {}
    if "task_ir" in keys:
        fields = node["task_ir"]["effective_hamiltonian"]["rydberg"]
        series = (fields[key]["global"] for key in ("rabi_frequency_amplitude", "rabi_frequency_phase", "detuning"))
        local: Any = filter(None, [fields["detuning"].get("local")])
        shots = (node["task_result_ir"] or {}).get("shot_outputs") or ()
        yield (
            _program(node["task_ir"]["lattice"], *series, local=local),
            [(s["pre_sequence"], s["post_sequence"]) if s["shot_status"] == "Completed" else None for s in shots],
        )
    elif "setup" in keys:
        (field,) = (fields := node["hamiltonian"])["drivingFields"]
        shifts = fields.get("localDetuning") or fields.get("shiftingFields") or ()
        local = [shift["magnitude"]["time_series"] for shift in shifts]
        yield (
            _program(node["setup"]["ahs_register"], *(field[key]["time_series"] for key in _FIELDS), local=local),
            None,
        )
    elif "taskMetadata" in keys:
        program, _ = next(_parts(node.get("additionalMetadata")), (None, None))
        results = (s["shotMetadata"]["shotStatus"] == "Success" and s["shotResult"] for s in node["measurements"] or ())
        yield program, [(bits["preSequence"], bits["postSequence"]) if bits else None for bits in results]
    elif isinstance(node, dict | list):
        for child in keys.values() or node:
            yield from _parts(child)


def _program(register: Any, *series: Any, local: Iterable[Any]) -> _Program:
    """From a register of sites, and the `times` and `values` of Ω, of its phase and of Δ."""
    if any(np.array(shift["values"], float).any() for shift in local):
        raise InputError("this program has a local detuning, which cannot be read. Write its model and counts by hand.")
    amplitude, phase, detuning = (np.array([one["times"], one["values"]], float).T for one in series)
    places = np.array(register["sites"], float).reshape(-1, 2) * _MICRO
    filled = np.array(register["filling"], bool)
    check_size(len(places))
    if filled.shape != (len(places),) or not (np.isfinite(places).all() and np.isfinite(phase).all()):
        raise ValueError
    waveforms = {"Omega": amplitude, "Delta": detuning}
    # From the ground state only changes of the phase count. It holds between its times, and turns Ω towards Y.
    if (angles := phase[:-1, 1] - phase[0, 1]).any():
        times = np.repeat(np.union1d(amplitude[:, 0], phase[:, 0]), 2)[1:-1]
        turned = np.exp(1j * np.repeat(angles[np.searchsorted(phase[1:-1, 0], times[::2], "right")], 2))
        rabi = np.interp(times, *amplitude.T) * turned
        waveforms |= {"Omega": np.column_stack([times, rabi.real]), "OmegaY": np.column_stack([times, rabi.imag])}
    scaled = {name: (points * [_MICRO, 1 / _MICRO]).round(9) for name, points in waveforms.items()}
    duration = scaled["Omega"][-1, 0]
    return _Program(places.round(6), filled, duration, {name: p for name, p in scaled.items() if p[:, 1].any()})


def braket_programs(structure: Structure, plan: Plan) -> Iterator[str]:
    """Each circuit as the JSON of a Braket analog program. What no such program can say is refused at once."""
    drive, _, detuning, _ = laser_terms(structure.lattice)
    is_ground = (plan.prep_basis == CODE["Z"]) & (plan.meas_basis == CODE["Z"]) & (plan.prep_bits + plan.gates == 0)
    are_lasers = {structure.named.get(name) for name in plan.circuits().controls} <= {drive, detuning}
    if not (are_lasers and is_ground.all() and structure.time_unit == "us") or plan.has_pulses:
        raise InputError(
            "OpenQASM cannot play a waveform, and a Braket program plays only the controls Omega and Delta of the "
            "preset rydberg, in µs, on atoms that start in 0 and are read in Z. Play `drives` with your own code."
        )
    places = (atom_places(structure) / _MICRO).round(12)
    register = {"sites": places.tolist(), "filling": [1] * len(places)}

    def field(drives: Drives, name: str, duration: float) -> dict[str, Any]:
        times, values = np.transpose(drives.corners(name, duration))
        series = {"times": (times / _MICRO).round(15).tolist(), "values": (values * _MICRO).round(1).tolist()}
        return {"time_series": series, "pattern": "uniform"}

    def program(drives: Drives, duration: float) -> str:
        driving = {key: field(drives, name, duration) for key, name in _FIELDS.items()}
        document = {
            "braketSchemaHeader": {"name": "braket.ir.ahs.program", "version": "1"},
            "setup": {"ahs_register": register},
            "hamiltonian": {"drivingFields": [driving], "localDetuning": []},
        }
        return json.dumps(document) + "\n"

    return map(program, plan.drives, plan.duration)
