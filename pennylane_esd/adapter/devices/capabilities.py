"""What is known about the device that a QNode runs on."""

from dataclasses import dataclass, replace
from functools import cached_property

import pennylane as qml
from pennylane.transforms.core import BoundTransform

from ...basics.device_traits import Traits, traits_of
from ...mitigation.step import Target
from ..constant_circuits import SHIFTING_METHODS

NOISE_TRANSFORMS = (qml.add_noise.tape_transform, qml.noise.insert.tape_transform)
# Other people's devices cannot be asked, so they are known by their names and packages.
_PENNYLANES_SIMULATORS = ("default.", "lightning.", "null.", "reference.")
_TAKE_CHANNELS = (".mixed", ".mixedsimulator")
_MEASURE_AT_THE_END = {"pennylane_qiskit", "pennylane_cirq", "pennylane_ionq", "braket"}
# These options of a gradient broadcast an angle, or count on a tape's own parameters or results.
_RESHAPING_OPTIONS = {"broadcast", "argnum", "shifts", "gradient_recipes", "f0", "sampler"}


@dataclass(frozen=True, eq=False)
class Host:
    """A device, and how it may be asked for derivatives. A bare tape has no device.

    Attributes:
        backprop: It may be asked to backpropagate.
        is_first_order: Shifted circuits will not be differentiated in turn.
        only_shifts: With shots, PennyLane does no more to a circuit than shift its angles. It
            does not reshape it, nor look it up in a cache of the user's.
    """

    device: qml.devices.Device | None = None
    backprop: bool = True
    is_first_order: bool = False
    only_shifts: bool = False

    @classmethod
    def of(cls, qnode: qml.QNode) -> "Host":
        shifts = qnode.diff_method in (None, *SHIFTING_METHODS)
        reshapes = not _RESHAPING_OPTIONS.isdisjoint(qnode.gradient_kwargs)
        caches = qnode.execute_kwargs["cache"] not in ("auto", False, None)
        return cls(
            qnode.device,
            backprop=qnode.diff_method in ("best", "backprop"),
            is_first_order=qnode.execute_kwargs["max_diff"] == 1,
            only_shifts=shifts and not (reshapes or caches),
        )

    @property
    def name(self) -> str:
        return self.device.name if self.device else "the device"

    @property
    def traits(self) -> Traits:
        return traits_of(self.device)

    @property
    def is_simulator(self) -> bool:
        """Whether it is one of PennyLane's or ours, which run a tape exactly as it is written."""
        if self.device is None or self.traits.is_ours:
            return True
        return self.name.startswith(_PENNYLANES_SIMULATORS)

    @property
    def is_ours(self) -> bool:
        """Whether it is one of this package's simulators, with no transform applied to it."""
        return self.traits.is_ours and not self.is_transformed

    @cached_property
    def packages(self) -> set[str]:
        """Those that the device's class comes from, such as ``pennylane_qiskit``."""
        innermost = getattr(self.device, "target_device", self.device)
        return {kind.__module__.partition(".")[0] for kind in type(innermost).__mro__}

    @property
    def runs_bundles(self) -> bool:
        return self.is_ours and self.traits.runs_bundles

    @property
    def is_transformed(self) -> bool:
        return hasattr(self.device, "original_device")

    @cached_property
    def noise(self) -> list[BoundTransform]:
        """The noise transforms that were applied to the device."""
        steps = self.device.preprocess()[0] if self.device and self.is_transformed else []
        return [step for step in steps if step.tape_transform in NOISE_TRANSFORMS]

    @cached_property
    def target(self) -> Target:
        if self.device is None:
            return Target()
        traits = self.traits
        channels = traits.is_ours or self.name.endswith(_TAKE_CHANNELS)
        target = Target(
            name=self.name,
            wires=self.device.wires,
            wire_order=self.device.wires,
            one_preparation=isinstance(self.device, qml.devices.DefaultMixed)
            or "pennylane_cirq" in self.packages,
            takes_channels=channels,
            takes_resets=channels,
            measures_midway=self.packages.isdisjoint(_MEASURE_AT_THE_END),
            postselects=traits.is_ours or self.name.startswith("default.qubit"),
            hides_noise=bool(self.noise) or not self.is_simulator,
            has_free_z=not self.is_simulator,
            compiles=not self.is_simulator,
            is_first_order=self.is_first_order,
        )
        if traits.is_ours:
            target = replace(target, new_rng=self.device.spawn_rng)
        if traits.emulates_a_machine:
            target = self.device.adapt_target(target)
        return replace(target, averages_twirls=False) if self.is_transformed else target
