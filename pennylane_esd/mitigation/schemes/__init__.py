"""Ways to measure Tr[ρⁿP]. Each builds its circuits, and says how to read their results.

``scheme``
    What a scheme is asked, and what it answers.
``joint``, ``ancilla``, ``transversal``, ``echo``, ``shadows``
    One scheme each.
``controlled``, ``swap_patterns``, ``gate_sets``
    The controlled derangement that the first two share: its swaps, and their gates.
``bridge_calibration``
    The option ``calibrate``.
``clusters``, ``leading_factor``
    For ``Shadows``: the powers of the measured state, and the gradient with shots.
"""

from .ancilla import Ancilla
from .echo import Echo
from .joint import Joint
from .scheme import Scheme
from .shadows import Shadows
from .transversal import Transversal

BY_NAME: dict[str, type[Scheme]] = {
    scheme.__name__.lower(): scheme for scheme in (Joint, Ancilla, Transversal, Echo, Shadows)
}

__all__ = ["BY_NAME", "Ancilla", "Echo", "Joint", "Scheme", "Shadows", "Transversal"]
