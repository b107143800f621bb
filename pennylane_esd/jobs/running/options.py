"""The options of Qiskit's Samplers, as one nested dict."""

import json
import warnings
from collections.abc import Container, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

from .. import files

Options = dict[str, Any]

_OF_IBM = ("dynamical_decoupling", "twirling", "execution", "experimental")
_OF_THE_QUEUE = ("environment", "max_execution_time")
_OF_SIMULATORS = ("simulator", "seed_simulator", "run_options")


def checked(given: Any) -> Options:
    """From a dict or a ``SamplerOptions``."""
    options = {} if given is None else _plain(given)
    if not isinstance(options, dict):
        raise TypeError(
            'options must be a dict such as {"dynamical_decoupling": {"enable": True}}, or a '
            f"SamplerOptions, but it is {given!r}."
        )
    if "default_shots" in options or "shots" in options.get("run_options", {}):
        raise ValueError("A job holds its shots. Set them on the QNode, and not in options.")
    known = (*_OF_IBM, *_OF_THE_QUEUE, *_OF_SIMULATORS)
    if unknown := [name for name in options if name not in known]:
        raise ValueError(f"The Sampler has no option {unknown[0]!r}. It has {', '.join(known)}.")
    for name in (*_OF_IBM, "environment", "simulator", "run_options"):
        if not isinstance(options.get(name, {}), dict):
            raise TypeError(f"The option {name} must be a dict, but it is {options[name]!r}.")
    execution = options.get("execution", {})
    if execution.get("meas_type", "classified") != "classified":
        raise ValueError("A job needs bits. Leave meas_type out of options.")
    if not execution.get("init_qubits", True):
        raise ValueError(
            "A job's circuits must start from |0…0⟩. Leave init_qubits out of options."
        )
    return options


def _plain(value: Any) -> Any:
    """Older runtimes mark an option that was not given as Unset, and newer ones as its default."""
    if hasattr(value, "model_dump"):
        return value.model_dump(exclude_defaults=True)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
        value = {name: item for name, item in value.items() if not name.startswith("_")}
    if not isinstance(value, Mapping):
        return value
    items = {name: _plain(item) for name, item in value.items()}
    return {name: item for name, item in items.items() if not _is_unset(item)}


def _is_unset(value: Any) -> bool:
    return (
        value is None or type(value).__name__ == "UnsetType" or (type(value) is dict and not value)
    )


class Setting(NamedTuple):
    """What all parts of a run must share, as JSON. An object is its type and a checksum.

    ``noise`` is the backend's own noise model, as a simulator's name does not tell it. A record of
    version 1 has None for that, and only the types of objects.
    """

    backend: str
    options: Options
    noise: str | None

    @classmethod
    def of(cls, backend: Any, options: Options) -> "Setting":
        shared = {name: value for name, value in options.items() if name not in _OF_THE_QUEUE}
        model = backend.options.get("noise_model")
        # A fake backend's own follows from its name.
        noise = "" if model is None or backend.name.startswith("fake_") else _described(model)
        return cls(backend.name, json.loads(json.dumps(shared, default=_described)), noise)

    def serves(self, later: "Setting") -> bool:
        """Whether counts from this one are what is asked, where the options may be left out."""
        asked = later._replace(options=later.options or self.options)
        return self.backend == later.backend and self.difference(asked) is None

    def difference(self, later: "Setting") -> str | None:
        """What this one has in the place of a later one's."""
        if not _agree(self.options, later.options):
            return f"options={self.options}"
        return None if self.noise in (None, later.noise) else "another noise model on the backend"


def _described(value: Any) -> str:
    content: Any
    if hasattr(value, "noise_instructions"):  # Aer's model, whose errors have random IDs
        errors = value.to_dict(serializable=True)["errors"]
        content = sorted(
            json.dumps(one | {"id": ""}, sort_keys=True, default=str) for one in errors
        )
    else:
        content = value.tolist() if hasattr(value, "tolist") else None
    return f"{type(value).__name__} #{files.checksum(content)[:12]}"


def _agree(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return stored.keys() == given.keys() and all(_agree(stored[k], given[k]) for k in stored)
    return stored == given or (isinstance(given, str) and given.split(" #")[0] == stored)


def for_ibm(options: Options) -> Options:
    """Unless it is told to skip them, decoupling pulses the qubits that a job does not use."""
    _warn_of_no_effect([name for name in _OF_SIMULATORS if name in options], "a real machine")
    taken = {name: value for name, value in options.items() if name not in _OF_SIMULATORS}
    if (decoupling := taken.get("dynamical_decoupling", {})).get("enable"):
        taken["dynamical_decoupling"] = {"skip_reset_qubits": True} | decoupling
    return taken


def for_backend_run(options: Options, backend_name: str, known: Container[str] | None) -> Options:
    """The keyword arguments of ``backend.run``. It ignores any that are not ``known``."""
    seed = {name: options[name] for name in ("seed_simulator",) if name in options}
    arguments = options.get("simulator", {}) | seed | options.get("run_options", {})
    idle = [name for name in (*_OF_IBM, *_OF_THE_QUEUE) if name in options]
    idle += [name for name in arguments if known is not None and name not in known]
    _warn_of_no_effect(idle, backend_name)
    return arguments


def _warn_of_no_effect(names: list[str], where: str) -> None:
    if names:
        warnings.warn(f"The options {', '.join(names)} have no effect on {where}.", stacklevel=2)
