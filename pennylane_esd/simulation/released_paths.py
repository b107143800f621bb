"""Modules that a released manual has named, and that programs may therefore import."""

import sys

from .mixed import device, simulate


def keep_importable() -> None:
    """Let ``simulation.device`` and ``simulation.simulate`` stand for those in ``mixed``."""
    package = sys.modules[__package__]
    for name, module in {"device": device, "simulate": simulate}.items():
        sys.modules[f"{__package__}.{name}"] = module
        setattr(package, name, module)
