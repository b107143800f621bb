"""A job's file: JSON with a format version. Loading builds only the classes that are listed here.

The names in ``_KINDS`` and the fields of their classes are the stored format. A change to either
needs a new version. Files of version 1 lack only kinds and fields that have defaults.
"""

import hashlib
import json
import os
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..mitigation import amplify, bits, correct, extrapolation, forms, ratio, recipe
from ..mitigation.schemes import ancilla, calibration, echo, joint, shadows, transversal
from ..tracing import as_array

FORMAT = "pennylane-esd job"
VERSION = 2
MOST_BYTES = 100_000_000

_KINDS: dict[str, Any] = {
    "recipe": recipe.Recipe,
    "outcome": recipe.Outcome,
    "each": recipe.Each,
    "gather": recipe.Gather,
    "repeat": amplify.Repeat,
    "extrapolate": amplify.Extrapolate,
    "fit": extrapolation.Extrapolator,
    "parities": bits.Parities,
    "invert": correct.Invert,
    "ratio": ratio.Ratio,
    "term": ratio.Term,
    "forms": forms.Forms,
    "sum": forms.Sum,
    "distribution": forms.Distribution,
    "calibrated": calibration.Calibrated,
    "joint": joint.ReadJoint,
    "ancilla": ancilla.ReadAncilla,
    "transversal": transversal.ReadFrequencies,
    "echo": echo.ReadEcho,
    "shadows": shadows.ReadShadows,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
OWN_FIT = {"kind": "own fit"}
"""Stands for a user's function, which is not stored."""


def encode(value: Any) -> Any:
    """A recipe as JSON's types. A user's function becomes ``OWN_FIT``."""
    if (name := _NAMES.get(type(value))) is not None:
        names = [own.name for own in fields(value)] if is_dataclass(value) else value._fields
        return {"kind": name, **{own: encode(getattr(value, own)) for own in names}}
    if isinstance(value, tuple | list):
        return list(map(encode, value))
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
    return OWN_FIT if callable(value) else encode(as_array(value))


def decode(data: Any, own_fit: Any) -> Any:
    if isinstance(data, list):
        return tuple(decode(item, own_fit) for item in data)
    if not isinstance(data, dict):
        return data
    if data == OWN_FIT:
        return own_fit
    if data["kind"] == "array":
        array = np.array(data["values"])
        return array.astype(float) if array.dtype == object else array  # whole, but past 64 bits
    members = {name: decode(item, own_fit) for name, item in data.items() if name != "kind"}
    return _KINDS[data["kind"]](**members)


def has_own_fit(data: Any) -> bool:
    if isinstance(data, dict):
        return data == OWN_FIT or any(map(has_own_fit, data.values()))
    return isinstance(data, list) and any(map(has_own_fit, data))


def _canonical(value: Any) -> Any:
    """JSON has one kind of number, so a tool may write 1 as 1.0, or the other way round."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _checksum(content: Any) -> str:
    """Of the values and not of the text, which an editor may lay out anew."""
    return hashlib.sha256(json.dumps(_canonical(content), sort_keys=True).encode()).hexdigest()


def write(path: Path, content: dict[str, Any]) -> None:
    """The file is replaced in one step, so it is never seen half written."""
    whole = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "job": content}
    text = json.dumps(whole, allow_nan=False) + "\n"
    if len(text) > MOST_BYTES:
        raise ValueError(
            f"This job takes {len(text):,} bytes, and a file may have {MOST_BYTES:,}. "
            "Prepare fewer measurements at a time."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The job cannot be saved, as there is no folder {path.parent}.")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".job-") as folder:
        with open(Path(folder, "new"), "w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)


def read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        raw = file.read(MOST_BYTES + 1) if path.stat().st_size <= MOST_BYTES else None
    if raw is None or len(raw) > MOST_BYTES:
        raise ValueError(f"{path} is larger than {MOST_BYTES:,} bytes, the limit for a job's file.")
    try:
        whole = json.loads(raw)  # which finds UTF-8, 16 and 32, with or without a byte-order mark
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is truncated, or is no JSON file ({error}). Copy it again from where "
            "Job.save wrote it."
        ) from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise ValueError(f"{path} is JSON, but no job. Pass a file that Job.save has written.")
    version = whole.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise ValueError(
            f"{path} has the format version {version}, but this release reads only up to "
            f"{VERSION}. Upgrade pennylane-esd."
        )
    if version not in range(1, VERSION + 1) or whole.get("sha256") != _checksum(whole.get("job")):
        raise ValueError(
            f"{path} has been changed since it was saved: its version or checksum does not match. "
            "Use the original file, or prepare the job again."
        )
    return _canonical(whole["job"])
