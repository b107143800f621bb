"""The forms in which results come back.

``by_circuit``
    A job's results, taken apart.
``counts``, ``spellings``
    From one circuit's dict or array to rows of bits with a count each.
``sdk_results``, ``frames``
    The result objects of other packages, and the tables of pandas.
"""
