"""What the package's devices have in common: their options, and the set-up of a run."""

from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.tape import QuantumScript

from .translation import preprocess
from .translation.shift_rules import guarded


class Simulator(Device):
    """A device that backpropagates, keeps to ``max_memory`` and can use an ``executor``."""

    def __init__(
        self, wires: Any, shots: Any, seed: Any, max_memory: float | None, executor: Executor | None
    ) -> None:
        if max_memory is not None and not (isinstance(max_memory, Real) and max_memory > 0):
            raise ValueError(
                f"max_memory must be a positive number of bytes, such as 4e9, "
                f"but it is {max_memory!r}."
            )
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, but it is {executor!r}. "
                "For a Dask client, pass client.get_executor()."
            )
        super().__init__(wires=wires, shots=shots)
        self._max_memory = max_memory
        self._executor = executor
        self._rng = _generator(seed)

    def spawn_rng(self) -> np.random.Generator:
        """For random choices outside the device, which its seed then fixes too."""
        return np.random.default_rng(self._rng.integers(2**63))

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        """Backpropagation is offered for circuits without shots."""
        offered = execution_config is None or execution_config.gradient_method in (
            "backprop",
            "best",
        )
        return offered and (circuit is None or not circuit.shots)

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        """Choose backpropagation where the best method is asked for."""
        config = config or ExecutionConfig()
        backprop = config.gradient_method in ("backprop", "best")
        transformed = hasattr(self, "original_device")
        # PennyLane's own unwrapping of shifted tapes builds every operation anew for each of them.
        # JAX is left to it, and so is a transformed device, whose steps would come after ours.
        unwrap = (
            callable(config.gradient_method)
            and config.interface in (qml.math.Interface.AUTOGRAD, qml.math.Interface.TORCH)
            and not transformed
        )
        options = {"decompose_as_default_mixed": transformed, "unwrap_parameters": unwrap}
        return replace(
            config,
            gradient_method="backprop" if backprop else guarded(config.gradient_method, circuit),
            use_device_gradient=backprop,
            grad_on_execution=False,
            convert_to_numpy=config.convert_to_numpy and not unwrap,
            device_options={**config.device_options, **options},
        )

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Check the wires and measurements, replace mid-circuit measurements, and decompose."""
        config = execution_config or ExecutionConfig()
        return preprocess.pipeline(config, self.wires, self.name)


def _generator(seed: Any) -> np.random.Generator:
    if isinstance(seed, str) and seed == "global":
        seed = np.random.randint(2**31)  # noqa: NPY002 - follows numpy.random.seed, as asked
    elif qml.math.get_interface(seed) == "jax":
        import jax

        seed = np.asarray(jax.random.key_data(seed))
    return np.random.default_rng(seed)
