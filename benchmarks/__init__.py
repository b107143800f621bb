"""Speed and memory of ``esd.mixed`` as ratios within one run: ``python -m benchmarks``."""
