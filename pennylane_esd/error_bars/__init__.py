"""How far a measured value may be off. In the order of the work:

``estimate``
    What users call and get.
``execution``, ``tallies``
    The circuits are run, and their shots counted.
``scatter``
    What the random draws of a twirl add to the shot noise.
``reports``, ``propagation``, ``higher_orders``
    The numbers that a recipe finds, and their variance, through its derivative.
``assessment``
    All of that together, with the bias that the evidence shows.
``fit_errors``
    How far an extrapolation may be off, by the curves that its points allow.
``foreign_points``
    ``extrapolate``: an estimate from points that were measured elsewhere.
"""
