"""The kinds of term, noise and imperfection, one to a file. A fit reports them in the order of `SOURCES`."""

from nmcore.model.quantity import KINDS
from nmcore.sources.covariance import Covariances
from nmcore.sources.excitation import Excitation
from nmcore.sources.hamiltonian import Hamiltonian
from nmcore.sources.jump import Dephasing, Jumps, Rate, Relaxation
from nmcore.sources.kernel import Kernels
from nmcore.sources.line import Lines
from nmcore.sources.mode import ModeCouplings, Modes
from nmcore.sources.occupation import Occupations
from nmcore.sources.qubit_error import Preparation, PulseError
from nmcore.sources.readout import ReadoutErrors
from nmcore.sources.source import Source
from nmcore.sources.spectrum import Spectra
from nmcore.sources.telegraph import Telegraphs
from nmcore.sources.time_offset import TimeOffset

SOURCES: tuple[Source, ...] = (
    Hamiltonian(),
    Modes(),
    ModeCouplings(),
    Occupations(),
    Kernels(),
    Covariances(),
    Relaxation(),
    Dephasing(),
    ReadoutErrors(),
    Excitation(),
    Jumps(),
    Spectra(),
    Telegraphs(),
    Lines(),
    Preparation(),
    PulseError(),
    TimeOffset(),
)
SOURCE_OF = {kind.name: source for source in SOURCES for kind in source.reports}
LEARN_KEYS = {key.name: key for source in SOURCES for key in source.learn_keys}
# What `learn.markovian` may list.
RATES = tuple(source.name for source in SOURCES if isinstance(source, Rate))
KINDS.update((kind.name, kind) for source in SOURCES for kind in source.reports)
