"""Draw shots, one by one or as counts.

``from_distribution``
    From the probabilities of all outcomes. The other two avoid building those.
``behind_ideal_bridge``
    From the diagonals of the copies' states.
``behind_noisy_bridge``
    A few wires at a time, each group given the outcomes of the earlier ones.
"""
