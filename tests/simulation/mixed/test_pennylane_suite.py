"""PennyLane's device suite, in which ``esd.mixed`` may skip only what ``default.mixed`` skips."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pennylane as qml
import pytest

SUITE = Path(qml.devices.__file__).parent / "tests"


def outcomes(device, shots, folder, selected=("",)):
    """The tags (none, ``skipped``, ``failure`` or ``error``) of each test, by its node id."""
    report = folder / f"{device}.xml"
    command = [sys.executable, "-m", "pytest", *(f"{SUITE}/{name}" for name in selected)]
    command += ["-c", SUITE / "pytest.ini", f"--device={device}", f"--shots={shots}"]
    command += ["-p", "no:cacheprovider", f"--junit-xml={report}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    found = {}
    for case in ElementTree.parse(report).iter("testcase"):
        module, *classes = case.get("classname").split(".")
        node = "::".join([f"{module}.py", *classes, case.get("name")])
        found[node] = {child.tag for child in case} & {"skipped", "failure", "error"}
    return found


@pytest.mark.slow
@pytest.mark.parametrize("shots", [None, 20_000])
def test_the_device_suite(shots, tmp_path):
    ours = outcomes("esd.mixed", shots, tmp_path)
    assert not [node for node, tags in ours.items() if tags - {"skipped"}]
    skipped = [node for node, tags in ours.items() if tags]
    print(f"{len(ours) - len(skipped)} passed and {len(skipped)} skipped")
    assert len(skipped) < len(ours) / 2
    theirs = outcomes("default.mixed", shots, tmp_path, skipped)
    assert not [node for node in skipped if theirs[node] != {"skipped"}]
