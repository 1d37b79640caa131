"""Learn the Hamiltonian λ, the memory kernels K and the covariances Σ of a quantum simulator from its counts.

The names in `__all__` are the public API. Every module below this one is private.
"""

from nmcore.data.counts import Counts
from nmcore.data.drives import Drives
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import Fit
from nmcore.io.coupling_map import read_coupling_map
from nmcore.io.datasets import read_job, read_sweeps
from nmcore.io.model_file import read_model, write_model
from nmcore.io.qasm import export_plan
from nmcore.io.qiskit import from_qiskit, read_backend, split_into_jobs, to_qiskit
from nmcore.io.result_file import write_result
from nmcore.io.saved_fit import read_result
from nmcore.io.tables import read_table, write_table
from nmcore.lab.explaining import explain
from nmcore.lab.fitting import fit
from nmcore.methods import Likelihood, Paper, Series, forecast, make_plan, make_trace_plan
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset
from nmcore.model.structure import Hardware, Structure
from nmcore.model.term import Control, Term
from nmcore.notebook.arguments import public as _public
from nmcore.notebook.drawings import plot_convergence
from nmcore.simulate.circuits import run_plan
from nmcore.simulate.traces import exact_traces
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.mode import Mode
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from nmcore.studies.converge import converge
from nmcore.studies.reproduce import run_study
from nmcore.tomography.rounds import find_regions

__all__ = [
    "AccuracyError",
    "Control",
    "Counts",
    "Drives",
    "Fit",
    "Fluctuation",
    "Hardware",
    "InputError",
    "Lattice",
    "Likelihood",
    "Mode",
    "Model",
    "Paper",
    "Parameters",
    "Pauli",
    "Plan",
    "Readout",
    "Series",
    "Structure",
    "Telegraph",
    "Term",
    "Traces",
    "converge",
    "exact_traces",
    "explain",
    "export_plan",
    "find_regions",
    "fit",
    "forecast",
    "from_qiskit",
    "make_plan",
    "make_trace_plan",
    "plot_convergence",
    "preset",
    "read_backend",
    "read_coupling_map",
    "read_job",
    "read_model",
    "read_result",
    "read_sweeps",
    "read_table",
    "run_plan",
    "run_study",
    "split_into_jobs",
    "to_qiskit",
    "write_model",
    "write_result",
    "write_table",
]

globals().update({name: _public(globals()[name]) for name in __all__ if name.islower()})
