"""The examples in the README and the manual run, and print what they are shown to print."""

import re
from pathlib import Path

import pytest

import pennylane_esd

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text(encoding="utf-8")
]
SLOW = {"README", "choosing", "machines", "mitigate", "windows"}
EXAMPLE = re.compile(r"```python\n(.*?)```\n\n```text\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.stem in SLOW)) for p in PAGES]
)
def test_examples(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    examples = EXAMPLE.findall(text)
    assert len(examples) == text.count("```python")
    for code, shown in examples:
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    listed = re.findall(r"\.\. auto\w+:: (?:pennylane_esd\.)?(\w+)", text)
    assert set(pennylane_esd.__all__) <= set(listed)
