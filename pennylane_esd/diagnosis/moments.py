"""What measurements alone tell about a state, on any device."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qml

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..adapter.noise_checks import refuse_readout_in_a_copy
from ..adapter.tapes import check_qnode, measure_identity, single_tape
from ..adapter.transforms import esd
from ..basics.errors import check_copies
from ..basics.findings import warn_of
from ..basics.printing import Printable, Rows, show
from ..error_bars.estimate import Estimate, estimate, independent
from ..mitigation.experiment import Circuit


def _check_options(caller: str, options: dict[str, Any]) -> None:
    allowed = ("scheme", "register", "layout", "copy_noise", "bridge_noise")
    if unknown := sorted(set(options) - set(allowed)):
        raise TypeError(
            f"{caller} takes these options of esd: {', '.join(allowed)}. It was given {unknown}."
        )


def moments(
    qnode: qml.QNode, orders: Iterable[int] = (2, 3), **options: Any
) -> Callable[..., dict[int, Estimate]]:
    r"""Measure :math:`\mathrm{Tr}[\rho^k]` with k copies, for each of the ``orders``.

    Args:
        qnode: The plain noisy QNode. Its measurements only say which wires belong to the state.
        orders: The values of k.
        **options: ``scheme``, ``register``, ``layout``, ``copy_noise`` and ``bridge_noise``, as for
            :func:`esd`.

    Returns:
        A function of the QNode's arguments that gives an :class:`Estimate` for each order.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> {k: f"{moment.value:.2f}" for k, moment in moments(noisy)().items()}
    {2: '0.68', 3: '0.52'}
    """
    check_qnode("moments", qnode, plain=True)
    _check_options("moments", options)
    if not isinstance(orders, Iterable):
        raise TypeError(f"orders must be a list of integers such as [2, 3], but it is {orders!r}.")
    runs = {order: estimate(esd(measure_identity(qnode), order, **options)) for order in orders}

    def run(*args: Any, **kwargs: Any) -> dict[int, Estimate]:
        return {order: _of_the_trace(one(*args, **kwargs)) for order, one in runs.items()}

    return run


def _of_the_trace(result: Estimate) -> Estimate:
    stderr = result.trace_stderr
    return replace(result, value=result.trace, stderr=stderr, covariance=independent(stderr))


@dataclass(frozen=True, repr=False)
class EigenvalueEstimate(Printable):
    r"""What :func:`estimate_dominant_eigenvalue` returns.

    Attributes:
        value: :math:`\mathrm{Tr}[\rho^n]^{1/n}`, ready for ``dominant_eigenvalue``.
        stderr: Its standard error from the shots.
        max_bias: Apart from shot noise, :math:`\lambda` lies between ``value - max_bias`` and
            ``value`` if the bridge is ideal. A noisy one lowers the moments, and so the value.
    """

    value: float
    stderr: float
    max_bias: float

    def _tables(self) -> list[Rows]:
        return [
            [
                ["λ", "stderr", "too high by at most"],
                [show(self.value, 6), show(self.stderr, 2), show(self.max_bias, 2)],
            ]
        ]

    def _remark(self) -> str:
        return "That range holds behind an ideal bridge. A noisy one makes the value too low."


def estimate_dominant_eigenvalue(
    qnode: qml.QNode, n_copies: int = 3, **options: Any
) -> Callable[..., EigenvalueEstimate]:
    """Estimate λ for Method B from the moments of the orders n and n − 1.

    The arguments are those of :func:`moments`. The bias falls exponentially in ``n_copies``.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def noisy():
    ...     qml.BitFlip(0.2, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> found = estimate_dominant_eigenvalue(noisy, n_copies=4)()
    >>> print(f"{found.value - found.max_bias:.4f} to {found.value:.4f}")
    0.8000 to 0.8008
    """
    check_copies(n_copies, 2)
    n = n_copies
    measure = moments(qnode, range(max(2, n - 1), n + 1), **options)

    def run(*args: Any, **kwargs: Any) -> EigenvalueEstimate:
        measured = measure(*args, **kwargs)
        if np.ndim(measured[n].value):
            raise ValueError(
                "estimate_dominant_eigenvalue takes one state and one number of shots at a time."
            )
        high = float(measured[n].value)
        low = float(measured[n - 1].value) if n > 2 else 1.0
        if min(high, low) <= 0:
            raise ValueError(
                f"A measured moment is {min(high, low):.3g}, which no state has. "
                "Use more shots or fewer copies."
            )
        value = min(1.0, high ** (1 / n))
        # The errors' share of Tr[ρⁿ] is at most the n/(n−1)th power of their share of Tr[ρⁿ⁻¹].
        least = high / low
        for _ in range(100):
            errors = max(0.0, low - least ** (n - 1)) ** (n / (n - 1))
            least = max(least, max(0.0, high - errors) ** (1 / n))
        return EigenvalueEstimate(
            value, value / (n * high) * float(measured[n].stderr), max(0.0, value - least)
        )

    return run


def overlap(first: qml.QNode, second: qml.QNode, **options: Any) -> Callable[[Any, Any], Any]:
    r"""Measure :math:`\mathrm{Tr}[\rho_1\rho_2]` of two preparations, differentiably.

    Maximise it to tune one copy until it agrees with another.

    Args:
        first: A plain noisy QNode. Its device, shots and ``diff_method`` are used.
        second: Another one, on the same wires.
        **options: As for :func:`moments`.

    Returns:
        A function of two arguments, one for each QNode. Pass a tuple for a QNode that takes
        several, or none.

    >>> @qml.qnode(qml.device("esd.mixed"))
    ... def rotated(angle):
    ...     qml.RY(angle, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> print(f"{overlap(rotated, rotated)(0.0, np.pi / 2):.2f}")
    0.50
    """
    for qnode in (first, second):
        check_qnode("overlap", qnode, plain=True)
        refuse_readout_in_a_copy(qnode.compile_pipeline)
    _check_options("overlap", options)
    if second.device is not first.device and any(
        hasattr(q.device, "original_device") for q in (first, second)
    ):
        raise ValueError(
            "overlap runs both circuits on the first one's device, so noise that was put on only "
            "one device would be wrong. Put it on the QNodes, or give both the same device."
        )
    purify = esd.make_step(2, **options)

    def run(first_args: Any, second_args: Any) -> Any:
        tapes = []
        for qnode, args in ((first, first_args), (second, second_args)):
            tape = qnode.construct(args if isinstance(args, tuple) else (args,), {})
            tapes.append(
                single_tape("overlap", measure_identity(tape)[0][0], qnode.compile_pipeline)
            )
        one, other = map(Circuit.of, tapes)
        experiment = build(one, [replace(purify, second=other)], Host.of(first))
        warn_of(experiment.findings)
        results = qml.execute(
            experiment.tapes,
            first.device,
            diff_method=first.diff_method,
            interface=first.interface,
            gradient_kwargs=first.gradient_kwargs,
            **first.execute_kwargs,
        )
        return experiment.trace(results)

    return run
