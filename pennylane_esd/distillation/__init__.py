"""``distill``: purify measurements that the user already has, with the purifier of ``Shadows``.

``data`` reads them, and one of the ``designs`` splits their shots into independent batches.
``blind_spots`` says what random bases may have missed.
"""
