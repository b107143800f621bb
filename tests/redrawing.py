"""Many runs of a twirled job from one simulation, for the coverage of its error bars."""

import numpy as np

CALIBRATIONS = 2  # the last circuits of a job


def redrawn(job, draws, pool, runs):
    """Results of a job under ``twirl`` and ``correct_readout``, with other draws and shots each.

    ``pool`` has the probabilities of the circuits of the same job with many more draws.
    """
    rng, n_twirled = np.random.default_rng(0), (len(job.shots) - CALIBRATIONS) // draws
    supplies = np.array_split(np.array(pool[:-CALIBRATIONS]), n_twirled)
    for _ in range(runs):
        tables = [table for supply in supplies for table in rng.choice(supply, draws)]
        pairs = zip(job.shots, [*tables, *pool[-CALIBRATIONS:]], strict=True)
        yield job.result([counts_of(table, shots, rng) for shots, table in pairs], "pennylane")


def counts_of(table, shots, rng):
    counts, width = rng.multinomial(shots, table / table.sum()), len(table).bit_length() - 1
    return {f"{key:0{width}b}": int(counts[key]) for key in np.flatnonzero(counts)}
