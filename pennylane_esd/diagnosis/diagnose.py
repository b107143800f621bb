"""Will ESD help this circuit? Answered from its simulated state."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from math import inf
from typing import Any

import numpy as np
import pennylane as qml
import scipy.sparse
import scipy.sparse.linalg
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.tape import QuantumScript

from ..adapter import arguments
from ..adapter.devices.capabilities import Host
from ..adapter.noise_checks import readout_models, refuse_readout_in_a_copy
from ..adapter.tapes import (
    noiseless_tape,
    numeric_tape,
    plain_and_twirls,
    refuse_a_machine,
    single_tape,
)
from ..adapter.transforms import esd
from ..basics import observables
from ..basics.errors import MitigationWarning, check_choice, check_integer
from ..basics.observables import IDENTITY, Word
from ..basics.printing import Rows, show
from ..basics.workarounds import unrecorded
from ..mitigation.experiment import Circuit, Experiment
from ..mitigation.layout import in_order, labels_of
from ..mitigation.purification.mid_circuit import split_off_readout, without_measurements
from ..mitigation.purification.pauli_expansion import forms_of, has_forms
from ..mitigation.twirling.twirl import MeanTwirl, Twirl
from ..predicting.exact_runs import Emulator
from ..simulation.engine.threads import interruptible
from ..simulation.memory import MemoryLimitError
from ..simulation.mixed.device import MixedDevice
from .spectrum import Spectrum

_MOST_WIRES = 13  # the eigenvalues of 2¹³ × 2¹³ take minutes
_DENSE = 256  # larger matrices give their extreme eigenvalues to Lanczos iteration
_NEGLIGIBLE = 1e-10


class Diagnosis(Spectrum):
    r"""A circuit's :class:`Spectrum`, and its real errors against the circuit without its channels.

    Attributes:
        coherent_mismatch: :math:`c = 1 - |\langle\psi|\psi_\mathrm{ideal}\rangle|^2`, the error
            that no number of copies removes.
        infidelity: :math:`1 - \langle\psi_\mathrm{ideal}|\rho|\psi_\mathrm{ideal}\rangle`.
        noiseless_value: What the QNode's measurements give without noise.
    """

    def __init__(
        self,
        state: np.ndarray,
        ideal: np.ndarray,
        measurements: Sequence[MeasurementProcess],
        wires: Sequence[Hashable],
        unnamed: Sequence[Hashable],
        collapsed: Mapping[Hashable, bool] | None = None,
        bridged: Callable[[int, float | None], Any] | None = None,
    ) -> None:
        super().__init__(state)
        self._wires = wires
        self._measurements = measurements
        self._words, self._forms = forms_of(measurements, unnamed, collapsed)
        self._bridged = bridged
        self._state = state
        self._power = 1, state / self.dominant_eigenvalue
        self._traces: dict[float, np.ndarray] = {}

        self._dominant, target = _dominant_vector(state), _dominant_vector(ideal)
        self._ideal_is_mixed = np.vdot(target, ideal @ target).real < 1 - 1e-8
        along = target * np.vdot(target, self._dominant)
        self.coherent_mismatch = float(np.linalg.norm(self._dominant - along) ** 2)
        self.infidelity = max(0.0, 1 - float(np.vdot(target, state @ target).real))
        self.noiseless_value = self._results(self._strings_in(ideal)) if measurements else None

    def value(self, n: float, method: str = "A") -> Any:
        """What ``esd`` returns for n copies. ``math.inf`` gives the limit of an ideal bridge."""
        check_choice("method", method, ("A", "B"))
        if not self._measurements:
            raise ValueError(
                "The QNode measures no expval, var or probs, so it has no mitigated value."
            )
        if self._bridged and n != inf:
            return self._bridged(
                int(n), min(1.0, self.dominant_eigenvalue) if method == "B" else None
            )
        traces = self.scaled_traces(n)
        return self._results(traces / (traces[-1] if method == "A" else 1))

    def bias(self, n: float, method: str = "A") -> Any:
        """:meth:`value` less :attr:`noiseless_value`."""
        return difference(self.value(n, method), self.noiseless_value)

    @cached_property
    def obstacle(self) -> str | None:
        """Why ESD cannot help, in a sentence, or None if it can."""
        if not self.has_dominant_eigenvector:
            return super()._remark()
        mismatch = f"the dominant eigenvector has a mismatch of {self.coherent_mismatch:.3g}"
        if self._ideal_is_mixed:
            return "ESD cannot restore the noiseless state: it is itself mixed, and is purified."
        if self.coherent_mismatch > max(self.infidelity / 2, _NEGLIGIBLE):
            return (
                f"ESD cannot help much: the error is mostly coherent. Of an infidelity of "
                f"{self.infidelity:.3g}, {mismatch}, which no number of copies removes."
            )
        return None

    def scaled_traces(self, n: float) -> np.ndarray:
        """Tr[ρⁿP]/λⁿ for each measured Pauli string P, and last for the identity.

        :meta private:
        """
        if n != inf:
            check_integer("n", n, 1)
        if n not in self._traces:
            if n == inf:
                self._traces[n] = self._strings_in(np.outer(self._dominant, self._dominant.conj()))
            elif n > 1 and self._has_few_strings:
                halves = int(n) // 2, (int(n) + 1) // 2
                self._traces[n] = self._strings_in(*map(self._scaled_power, halves))
            else:
                self._traces[n] = self._strings_in(self._scaled_power(int(n)))
        return self._traces[n]

    def expectation(self, word: Word, *factors: np.ndarray) -> float:
        """Tr[MP], where M is ρ, or the product of one or two Hermitian ``factors``.

        :meta private:
        """
        left, *right = factors or [self._state]
        place = {wire: 1 << index for index, wire in enumerate(self._wires[::-1])}
        flips, signs = (sum(place[w] for w, letter in word if letter != other) for other in (3, 1))
        rows = np.arange(len(left))
        entries = np.vecdot(right[0][rows ^ flips], left) if right else left[rows, rows ^ flips]
        total = entries @ (-1.0) ** np.bitwise_count(rows & signs)
        return float((1j ** (flips & signs).bit_count() * total).real)

    @property
    def _has_few_strings(self) -> bool:
        """Whether a pass over two matrices for each string is quicker than their product."""
        return 128 * len(self._words) < len(self._state)

    def _scaled_power(self, n: int) -> np.ndarray:
        """(ρ/λ)ⁿ. Only the latest power is kept, as they are mostly asked for in order."""
        base = self._state / self.dominant_eigenvalue
        reached, power = self._power if self._power[0] <= n else (1, base)
        if n > reached:
            work = len(base) ** 3
            missing = interruptible(work, np.linalg.matrix_power, base, n - reached)
            power = interruptible(work, np.matmul, power, missing)
        self._power = n, power
        return power

    def _strings_in(self, *factors: np.ndarray) -> np.ndarray:
        return np.array([self.expectation(word, *factors) for word in (*self._words, IDENTITY)])

    def _results(self, traces: np.ndarray) -> Any:
        results = self._forms.results(self._forms.totals(np.append(traces[:-1], 0)))
        return results[0] if len(results) == 1 else results

    @cached_property
    def _norms(self) -> dict[str, float]:
        """Method B adds the identity part exactly, so its bound has the norm of the rest."""
        norms = [_norms(mp.obs) for mp in self._measurements if not isinstance(mp, ProbabilityMP)]
        has_probabilities = len(norms) < len(self._measurements)
        if has_probabilities or not norms:
            norms.append((1.0, 1.0))
        return dict(zip("AB", np.max(norms, axis=0).tolist(), strict=True))

    def _tables(self) -> list[Rows]:
        summary = [
            *self._summary(),
            ["infidelity", show(self.infidelity)],
            ["coherent mismatch c", show(self.coherent_mismatch)],
        ]
        rows = self._by_copies()
        if self._measurements:
            biases = [self._shown_bias(n) for n in (1, 2, 3, 4, inf)]
            rows.append(
                [
                    "∞",
                    show(self.renyi_entropy(inf), 3),
                    *["0" if self.has_dominant_eigenvector else "-"] * 3,
                ]
            )
            rows = [[*row, bias] for row, bias in zip(rows, ["real bias, A", *biases], strict=True)]
        return [summary, rows]

    def _shown_bias(self, n: float) -> str:
        """A scheme may not take n copies, and a noisy bridge may be too large to simulate."""
        with suppress(ValueError, MemoryLimitError):
            if not (self._bridged and n == inf):
                return show(largest(self.bias(n)), 3)
        return "-"

    def _remark(self) -> str:
        if self._bridged and not self.obstacle:
            return "The real bias is with the given bridge. The bounds are for an ideal one."
        return self.obstacle or (
            "Each further copy multiplies the incoherent error by about "
            f"{self.suppression_factor:.2g}, if the bridge is ideal."
        )


def largest(values: Any) -> float:
    """The entry of the greatest size in nested results."""
    entries = np.hstack([np.ravel(leaf) for leaf in qml.pytrees.flatten(values)[0]])
    return float(entries[np.argmax(abs(entries))])


def difference(a: Any, b: Any) -> Any:
    return tuple(map(difference, a, b)) if isinstance(a, tuple) else a - b


def _dominant_vector(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) <= _DENSE:
        return np.linalg.eigh(matrix)[1][:, -1]
    return scipy.sparse.linalg.eigsh(matrix, k=1, which="LA", v0=_start(len(matrix)))[1][:, 0]


def _start(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=size)


def _norms(observable: qml.operation.Operator) -> tuple[float, float]:
    """The spectral norms of the observable and of its traceless part."""
    terms = observables.expand(observable)
    identity = float(np.real(terms.pop(IDENTITY, 0)))
    if len(terms) <= 1:
        high = abs(sum(terms.values()))
        low = -high
    else:
        words = {
            qml.pauli.PauliWord({w: "IXYZ"[p] for w, p in word}): c for word, c in terms.items()
        }
        matrix = qml.pauli.PauliSentence(words).to_mat(observable.wires, format="csr")
        if (size := matrix.shape[0]) <= _DENSE:
            low, high = np.linalg.eigvalsh(matrix.toarray())[[0, -1]]
        else:
            low, high = (
                scipy.sparse.linalg.eigsh(matrix, 1, which=end, v0=_start(size))[0][0]
                for end in ("SA", "LA")
            )
    return max(abs(low + identity), abs(high + identity)), max(-low, high)


def diagnose(
    qnode: qml.QNode,
    *,
    register: Any = None,
    scheme: Any = None,
    bridge_noise: qml.NoiseModel | None = None,
) -> Callable[..., Diagnosis]:
    """Find out from a simulation whether ESD will help a circuit, and with how many copies.

    Args:
        qnode: The plain noisy QNode, on a simulator, with at most 13 wires. Its shots are ignored.
            Under :func:`twirl`, its state is the mean over all draws.
        register: As for :func:`esd`.
        scheme, bridge_noise: As for :func:`esd`. With either, the real bias comes from simulating
            that bridge, under any noise that is on the device too. Else the bridge is ideal.

    Returns:
        A function of the QNode's arguments that gives a :class:`Diagnosis`.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> report = diagnose(noisy)()
    >>> print(f"{report.dominant_eigenvalue:.2f} {report.bias(3):.4f} {report.error_bound(3):.4f}")
    0.80 -0.0308 0.0308
    """
    qnode, twirls = plain_and_twirls("diagnose", qnode)
    if scheme is not None or bridge_noise is not None:
        refuse_a_machine("diagnose", qnode)
    steps = list(qnode.compile_pipeline)
    refuse_readout_in_a_copy(steps)
    options = {"scheme": arguments.named_scheme(scheme or "joint"), "register": register}
    options["bridge_noise"] = arguments.model("bridge_noise", bridge_noise)
    if getattr(qnode.device, "readout_err", None) or readout_models(Host.of(qnode).noise):
        warnings.warn(
            "The device has readout noise, which a diagnosis of the state leaves out, and which "
            "ESD does not remove. The real bias is larger: correct the readout separately.",
            MitigationWarning,
            stacklevel=2,
        )

    def run(*args: Any, **kwargs: Any) -> Diagnosis:
        tape = numeric_tape(qnode, args, kwargs).copy(shots=None)
        noisy = single_tape("diagnose", tape, steps)
        ideal = noiseless_tape("diagnose", tape, steps)
        wires = in_order(noisy.wires) if register is None else list(labels_of(register))
        measurements = [mp for mp in noisy.measurements if has_forms(mp)]
        _check(noisy, wires, measurements)
        unnamed = observables.standard_wires(noisy)
        emulator = Emulator.like(qnode.device)

        @cache
        def bridged(n: int, eigenvalue: float | None) -> Any:
            method = "A" if eigenvalue is None else "B"
            step = esd.make_step(n, method=method, dominant_eigenvalue=eigenvalue, **options)
            return emulator.value(
                emulator.build(noisy.copy(measurements=measurements), [step, *twirls])
            )

        return Diagnosis(
            _state(_averaged(noisy, twirls, qnode.device), wires, qnode.device),
            _state(ideal, wires, MixedDevice()),
            measurements,
            wires,
            unnamed,
            split_off_readout(noisy.operations)[1],
            bridged if scheme is not None or bridge_noise is not None else None,
        )

    return run


def _check(
    tape: QuantumScript, wires: list[Hashable], measurements: list[MeasurementProcess]
) -> None:
    if not 0 < len(wires) <= _MOST_WIRES:
        raise ValueError(
            f"diagnose takes 1 to {_MOST_WIRES} wires, but the circuit has {len(wires)}. For a "
            "wider chain or ring, use plan with scheme=Shadows(window=4)."
        )
    if tape.batch_size is not None:
        raise ValueError(
            "diagnose takes one state, but the parameters are broadcast. Pass one set at a time."
        )
    measured = {wire for mp in measurements for wire in mp.wires or tape.wires}
    if not measured <= set(wires) <= set(tape.wires):
        raise ValueError(
            f"register={wires} must hold the measured wires {in_order(measured)}, "
            "and only wires of the circuit."
        )


def _averaged(
    tape: QuantumScript, twirls: Sequence[Twirl], device: qml.devices.Device
) -> QuantumScript:
    """The mean over all twirls, if there are any."""
    experiment = Experiment.of(Circuit.of(tape))
    with unrecorded():
        for _ in twirls:
            experiment = MeanTwirl()(experiment, Host(device).target)
    return experiment.tapes[0]


def _state(
    tape: QuantumScript, wires: Sequence[Hashable], device: qml.devices.Device
) -> np.ndarray:
    with unrecorded():
        ops, _ = split_off_readout(tape.operations)
        if (target := Host(device).target).takes_channels:
            ops, _ = without_measurements(ops, target)
        request = QuantumScript(ops, [qml.density_matrix(wires)])
    try:
        return np.asarray(qml.execute([request], device, diff_method=None)[0])
    except MemoryLimitError:
        raise
    except (
        qml.exceptions.DeviceError,
        qml.exceptions.QuantumFunctionError,
        NotImplementedError,
    ) as error:
        raise qml.exceptions.DeviceError(
            f"diagnose needs the circuit's density matrix, which {device.name} cannot give "
            f'({error}). Model the circuit on qml.device("esd.mixed"), or use moments and '
            "estimate_dominant_eigenvalue, which need only measurements."
        ) from error
