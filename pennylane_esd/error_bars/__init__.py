"""How far a measured value may be off. In the order of the work:

``estimate``
    What users call and get.
``execution``, ``tallies``
    The circuits are run, and their shots counted.
``scatter``
    What the random draws of a twirl add to the shot noise.
``propagation``
    From both to the variance of the answer, through the recipe's derivative.
``foreign_points``
    ``extrapolate``: an estimate from points that were measured elsewhere.
"""
