"""Which provider serves a backend."""

from typing import Any

from ...basics.errors import is_a
from .braket_backends import Braket
from .options import Options
from .providers import Provider

_RUNTIME = "qiskit_ibm_runtime"


def provider_for(
    backend: Any, options: Options, job: dict[str, Any], as_the_machine: bool = False
) -> Provider:
    """``as_the_machine`` takes a fake backend of IBM's for the one that it stands for."""
    mode, shots = backend, [circuit["shots"] for circuit in job["circuits"]]
    backend = backend_of(mode)
    is_fake = is_a(backend, _RUNTIME, "FakeBackendV2")
    if is_a(backend, _RUNTIME, "IBMBackend") or (is_fake and as_the_machine):
        from .ibm import Ibm

        return Ibm(backend, mode, options, shots)
    kind = Braket if is_a(backend, "qiskit_braket_provider", "BraketBackend") else Provider
    return kind(backend, options, len(shots))


def backend_of(mode: Any) -> Any:
    """That of IBM's ``Session`` or ``Batch``, or else itself."""
    if is_a(mode, _RUNTIME, "Session"):
        from qiskit_ibm_runtime import SamplerV2

        return SamplerV2(mode=mode).backend()
    if not (hasattr(mode, "target") and hasattr(mode, "run")):
        raise TypeError(
            f"A job runs on a Qiskit backend such as FakeManilaV2(), or in IBM's Batch or Session, "
            f"but was given {mode!r}. For other tools, use job.export and job.result."
        )
    return mode
