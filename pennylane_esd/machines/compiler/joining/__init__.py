"""Fewer two-qubit gates for the same circuit.

``blocks``
    The gates on one pair as a block, and the order of the passes.
``commuting``
    Gates that meet across others.
``cartan``
    A block of fixed gates as three turns.
``interactions``
    Such turns as native gates, whatever their angles.
"""
