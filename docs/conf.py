"""Sphinx's settings. ``make docs`` builds the manual."""

import logging
import sys
from pathlib import Path

from pennylane_esd import __version__

sys.path.insert(0, str(Path(__file__).parent))
logging.getLogger("qiskit").setLevel(logging.WARNING)  # it logs each pass of its compiler

project = "pennylane-esd"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "gallery_order.position",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "show_signature": False,
}
