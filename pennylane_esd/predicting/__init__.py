"""What an experiment would give, and with what variance, without running its shots.

``exact_runs``, ``machine_emulation``
    Its circuits on an exact simulator, and on the emulator of a machine.
``prediction``, ``previews``
    Its value and its variance, from their results.
``effort``
    How long that takes.
"""
