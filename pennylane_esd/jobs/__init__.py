"""Circuits out, counts in: an experiment that leaves the process between its two halves.

``job`` holds it, ``qasm`` writes its circuits, ``storage`` its file, and ``counts`` reads results.
"""
