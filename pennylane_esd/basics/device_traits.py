"""What this package's devices say of themselves, so that nothing has to know them by name."""

from dataclasses import dataclass

import pennylane as qml


@dataclass(frozen=True)
class Traits:
    """A device of ours holds these as ``_esd_traits``. The defaults stand for anyone else's.

    Attributes:
        is_ours: It takes channels, resets and projectors, backpropagates in any framework, and
            has ``spawn_rng``.
        draws_counts: A lone ``probs`` with shots is drawn as counts, at a cost that does not grow
            with the shots.
        runs_bundles: It takes a ``Choice``, and runs its rows as a broadcast.
        is_statistical: Its results have an error even without shots, which circuits with equal
            gates share. ``execute_with_replicates`` measures it.
        emulates_a_machine: It takes native gates only, and has ``adapt_target`` and
            ``native_flip``.
    """

    is_ours: bool = False
    draws_counts: bool = False
    runs_bundles: bool = False
    is_statistical: bool = False
    emulates_a_machine: bool = False


def traits_of(device: qml.devices.Device | None) -> Traits:
    return getattr(device, "_esd_traits", Traits())
