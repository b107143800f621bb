"""The package stays a place that a newcomer can find their way in."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pennylane_esd"
FOLDERS = sorted(file.parent for file in PACKAGE.rglob("__init__.py"))


def test_no_folder_is_a_heap():
    assert max(len(list(folder.glob("*.py"))) for folder in FOLDERS) <= 15


def test_files_share_a_name_only_if_they_play_the_same_part():
    uses = Counter(file.stem for file in PACKAGE.rglob("*.py"))
    shared = {name for name, count in uses.items() if count > 1}
    assert shared == {"__init__", "device", "simulate", "mid_circuit"}


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: str(folder.relative_to(PACKAGE)))
def test_a_folder_names_its_files(folder):
    named = set(re.findall(r"``(\w+)``", (folder / "__init__.py").read_text(encoding="utf-8")))
    assert {file.stem for file in folder.glob("*.py")} - named == {"__init__"}


def test_the_tests_have_only_folders_of_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    assert {PACKAGE / folder for folder in folders} <= set(FOLDERS)


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+\.py)`", page)
    homes = (ROOT, PACKAGE, PACKAGE / "mitigation" / "schemes")
    assert len(paths) > 20
    assert not [path for path in paths if not any((home / path).exists() for home in homes)]


def sources():
    return {file: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}


def files_with(pattern):
    return {file.name for file, text in sources().items() if re.search(pattern, text)}


def test_one_file_keys_by_identity():
    assert files_with(r"\bid\(|map\(id\b") == {"identity.py"}


def test_no_two_classes_have_one_name():
    names = Counter(re.findall(r"^class (\w+)", "\n".join(sources().values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_steps_and_recipes_do_not_warn():
    """The one file is that of ``ReadoutCalibration``, which the user calls."""
    of_steps = {file.name for file in (PACKAGE / "mitigation").rglob("*.py")}
    assert files_with(r"warnings\.warn") & of_steps == {"correct.py"}
