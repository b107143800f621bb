"""The device ``esd.mixed``. In the order of the work:

``device``
    Its options, and what PennyLane calls.
``simulate``
    Translated tapes are planned within the memory, and run or explained.
``dispatch``
    The engine is called here or on an executor, with or without a gradient.
"""
