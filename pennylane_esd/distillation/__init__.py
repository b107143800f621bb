"""``distill``: purify measurements that the user already has.

``data`` reads them into one of the ``designs``, which splits its shots into independent batches.
``distill`` multiplies those as ``Shadows`` does. A long chain or ring is purified ``in_windows``.
"""
