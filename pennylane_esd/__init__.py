"""Error Suppression by Derangement for PennyLane (B. Koczor, arXiv:2011.05942).

The names listed here are the public interface. Modules other than ``noise_models`` and
``workloads`` are internal.
"""

from importlib.metadata import version

from . import noise_models, workloads
from .adapter.natural_gradient import copy_metric
from .adapter.transforms import correct_readout, esd, split_shots, twirl, zne
from .basics.errors import MitigationWarning
from .blind.mitigate import Mitigator, mitigate
from .blind.outcome import ChosenProtocol, MitigatedEstimate
from .channels import Depolarizing
from .choosing.budget import Budget, Plan
from .choosing.compare import Comparison, Row, compare
from .choosing.planning import plan
from .diagnosis.diagnose import Diagnosis, diagnose
from .diagnosis.moments import EigenvalueEstimate, estimate_dominant_eigenvalue, moments, overlap
from .diagnosis.plots import plot_error, plot_extrapolation, plot_spectrum
from .diagnosis.spectrum import Spectrum, differing_copies_bound
from .distillation.distill import distill
from .error_bars.estimate import Estimate, Fit, estimate
from .error_bars.foreign_points import extrapolate
from .jobs.cost import Cost
from .jobs.job import Job
from .jobs.prepare import prepare
from .machines.machine import Machine
from .mitigation.marks import unamplifiable
from .mitigation.readout.correct import ReadoutCalibration
from .mitigation.schemes import Ancilla, Echo, Joint, Shadows, Transversal
from .mitigation.schemes.swap_patterns import derangements
from .mitigation.zne.fits import ExtrapolationError
from .simulation import released_paths as _released_paths
from .simulation.memory import MemoryLimitError

__version__ = version("pennylane-esd")
_released_paths.keep_importable()

__all__ = [
    "Ancilla",
    "Budget",
    "ChosenProtocol",
    "Comparison",
    "Cost",
    "Depolarizing",
    "Diagnosis",
    "Echo",
    "EigenvalueEstimate",
    "Estimate",
    "ExtrapolationError",
    "Fit",
    "Job",
    "Joint",
    "Machine",
    "MemoryLimitError",
    "MitigatedEstimate",
    "MitigationWarning",
    "Mitigator",
    "Plan",
    "ReadoutCalibration",
    "Row",
    "Shadows",
    "Spectrum",
    "Transversal",
    "compare",
    "copy_metric",
    "correct_readout",
    "derangements",
    "diagnose",
    "differing_copies_bound",
    "distill",
    "esd",
    "estimate",
    "estimate_dominant_eigenvalue",
    "extrapolate",
    "mitigate",
    "moments",
    "noise_models",
    "overlap",
    "plan",
    "plot_error",
    "plot_extrapolation",
    "plot_spectrum",
    "prepare",
    "split_shots",
    "twirl",
    "unamplifiable",
    "workloads",
    "zne",
]
