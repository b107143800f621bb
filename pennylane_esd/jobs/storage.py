"""A job's file: JSON with a format version. Loading builds only the classes that are listed here.

The names in ``_KINDS`` and the fields of their classes are the stored format. A change to either
needs a new version. Earlier versions lack kinds and fields that have defaults, and have
``earlier_kinds``.
"""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.identity import once_for_each
from ..basics.tracing import as_array
from ..mitigation import recipe
from ..mitigation.purification import pauli_expansion, ratio
from ..mitigation.readout import basis_change, inversion, long_strings, raw_shots
from ..mitigation.schemes import ancilla, bridge_calibration, echo, joint, transversal
from ..mitigation.schemes.clusters import layers, purifier, read_shadows
from ..mitigation.zne import amplify, extrapolator
from . import earlier_kinds, files

_JOB = files.Format(
    name="pennylane-esd job",
    version=4,
    noun="job",
    writer="Job.save",
    cure="Use the original file, or prepare the job again",
)

_KINDS: dict[str, Any] = {
    "recipe": recipe.Recipe,
    "outcome": recipe.Outcome,
    "each": recipe.Each,
    "mean": recipe.Mean,
    "gather": recipe.Gather,
    "repeat": amplify.Repeat,
    "extrapolate": amplify.Extrapolate,
    "fit": extrapolator.Extrapolator,
    "parities": basis_change.Parities,
    "invert": inversion.Invert,
    "unflip": long_strings.Unflip,
    "shots": raw_shots.ReadShots,
    "reading": raw_shots.RawMeasurement,
    "pool": raw_shots.Pool,
    "ratio": ratio.Ratio,
    "term": ratio.Term,
    "forms": pauli_expansion.Forms,
    "sum": pauli_expansion.Sum,
    "distribution": pauli_expansion.Distribution,
    "calibrated": bridge_calibration.Calibrated,
    "joint": joint.ReadJoint,
    "ancilla": ancilla.ReadAncilla,
    "transversal": transversal.ReadFrequencies,
    "echo": echo.ReadEcho,
    "read shadows": read_shadows.ReadShadows,
    "purifier": purifier.Purifier,
    "clusters": layers.Clusters,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
OWN_FIT = {"kind": "own fit"}
"""Stands for a user's function, which is not stored."""


def encode(value: Any) -> Any:
    """A recipe as JSON's types. A user's function becomes ``OWN_FIT``."""
    if (name := _NAMES.get(type(value))) is not None:
        names = (
            [attribute.name for attribute in fields(value)]
            if is_dataclass(value)
            else value._fields
        )
        return {
            "kind": name,
            **{attribute: encode(getattr(value, attribute)) for attribute in names},
        }
    if isinstance(value, tuple | list):
        return list(map(once_for_each(encode), value))  # circuits share their tables
    if isinstance(value, np.ndarray | np.generic):
        plain = np.asarray(value)
        return {"kind": "array", "values": plain.tolist()} if plain.ndim else plain.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value) and hasattr(value, "function"):
        raise ValueError(
            f"prepare cannot store the post-processing of the transform {value.name}, which is "  # type: ignore[union-attr]
            "code. Leave that transform out."
        )
    assert not type(value).__module__.startswith("pennylane_esd."), f"{value} is not in _KINDS"
    return OWN_FIT if callable(value) else encode(as_array(value))


def decode(data: Any, method: Any, for_every_fit: bool = False) -> Any:
    """``method`` is that of the fits which were a user's function, or of all."""
    if isinstance(data, list):
        return tuple(decode(item, method, for_every_fit) for item in data)
    if not isinstance(data, dict):
        return data
    if data["kind"] == "fit" and (for_every_fit or data["method"] == OWN_FIT):
        return extrapolator.Extrapolator(method)
    if data["kind"] == "array":
        array = np.array(data["values"])
        return array.astype(float) if array.dtype == object else array  # whole, but past 64 bits
    names = data.keys() - {"kind"}
    make = _KINDS.get(data["kind"]) or earlier_kinds.MIGRATIONS[data["kind"]]
    return make(**{n: decode(data[n], method, for_every_fit) for n in names})


def write(path: Path, content: dict[str, Any]) -> str:
    return files.write(path, _JOB, content)


def read(path: Path) -> dict[str, Any]:
    return files.read(path, _JOB)
