"""The options of Qiskit's Samplers, as one nested dict."""

import json
import warnings
from collections.abc import Container, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from ...errors import MitigationWarning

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


def that_shape_results(options: Options) -> Options:
    """Those that all parts of a run must share, as JSON. Of an object only its type is kept."""
    shared = {name: value for name, value in options.items() if name not in _OF_THE_QUEUE}
    return json.loads(json.dumps(shared, default=lambda value: type(value).__name__))


def for_ibm(options: Options) -> Options:
    if any(options.get("twirling", {}).get(name) for name in ("enable_gates", "enable_measure")):
        warnings.warn(
            "The Sampler does not say which shots belong to which of its twirls, so the error bar "
            "leaves out their scatter.",
            MitigationWarning,
            stacklevel=2,
        )
    _warn_of_no_effect([name for name in _OF_SIMULATORS if name in options], "a real machine")
    return {name: value for name, value in options.items() if name not in _OF_SIMULATORS}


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
