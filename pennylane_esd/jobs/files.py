"""JSON files with a format version and a checksum, which are never seen half written."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

MOST_BYTES = 200_000_000


class Format(NamedTuple):
    """The content stands under the key ``noun``. ``writer`` and ``cure`` are for messages."""

    name: str
    version: int
    noun: str
    writer: str
    cure: str


def _canonical(value: Any) -> Any:
    """JSON has one kind of number, so a tool may write 1 as 1.0, or the other way round."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        are_integers = set(map(type, value)) == {int}  # a large job has millions
        return list(value if are_integers else map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def checksum(content: Any) -> str:
    """Of the values and not of the text, which an editor may lay out anew."""
    return hashlib.sha256(json.dumps(_canonical(content), sort_keys=True).encode()).hexdigest()


def replace(path: Path, data: bytes) -> None:
    """In one step, once the data are on the disk."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".job-") as folder:
        with open(Path(folder, "new"), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)


def write(path: Path, kind: Format, content: dict[str, Any]) -> str:
    """It returns the checksum."""
    sha256 = checksum(content)
    head = {"format": kind.name, "version": kind.version, "sha256": sha256}
    text = json.dumps(head | {kind.noun: content}, allow_nan=False) + "\n"
    if len(text) > MOST_BYTES:
        raise ValueError(
            f"This {kind.noun} takes {len(text):,} bytes, and a file may have {MOST_BYTES:,}. "
            "Prepare fewer measurements at a time."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The {kind.noun} cannot be saved, as there is no folder {path.parent}."
        )
    replace(path, text.encode("ascii"))
    return sha256


def read(path: Path, kind: Format) -> dict[str, Any]:
    """The content of a file of this or an earlier version."""
    with path.open("rb") as file:
        raw = file.read(MOST_BYTES + 1) if path.stat().st_size <= MOST_BYTES else None
    if raw is None or len(raw) > MOST_BYTES:
        raise ValueError(
            f"{path} is larger than {MOST_BYTES:,} bytes, the limit for a {kind.noun}'s file."
        )
    try:
        whole = json.loads(raw)  # which finds UTF-8, 16 and 32, with or without a byte-order mark
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is truncated, or is no JSON file ({error}). Copy it again from where "
            f"{kind.writer} wrote it."
        ) from None
    if not isinstance(whole, dict) or whole.get("format") != kind.name:
        raise ValueError(
            f"{path} is JSON, but no {kind.noun}. Pass a file that {kind.writer} has written."
        )
    version, content = whole.get("version"), whole.get(kind.noun)
    if isinstance(version, int | float) and version > kind.version:
        raise ValueError(
            f"{path} has the format version {version}, but this release reads only up to "
            f"{kind.version}. Upgrade pennylane-esd."
        )
    if version not in range(1, kind.version + 1) or whole.get("sha256") != checksum(content):
        raise ValueError(
            f"{path} has been changed since it was saved: its version or checksum does not match. "
            f"{kind.cure}."
        )
    return _canonical(content)
