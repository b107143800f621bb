"""Print the tables of the manual. Name sections to run only those.

A ratio's values are checked before it is shown. The rows that miss their targets are listed at
the end, and make the exit status 1.
"""

import argparse
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from pennylane_esd import workloads

from . import (
    aer,
    blind,
    blind_constants,
    blind_time,
    chains,
    chip_checks,
    chips,
    compiling,
    machines,
    molecules,
    ours,
    protocols,
    repeated,
    sending,
    tensorcircuit_ng,
    training,
    wide,
    window_bias,
)
from .rows import (
    RATIOS,
    Row,
    agree,
    faster,
    gigabytes,
    print_table,
    seconds,
    timed,
    verdict,
    within,
)
from .timing import alternate, isolated, measure
from .trajectories import trajectories

reference = cache(lambda n_qubits: isolated(aer.mitigated_values, n_qubits))


def against_aer() -> Iterator[Row]:
    """Against Qiskit Aer"""
    yield RATIOS
    for n_qubits, n_copies, least in [
        (10, 1, 8),
        (10, 2, 25),
        (11, 1, 15),
        (11, 2, 30),
        (12, 1, 15),
        (12, 2, 30),
        (12, 4, 3),
    ]:
        timing, peer = timed(ours.layers, n_qubits, n_copies), timed(aer.layers, n_qubits)
        agree(timing.value, peer.value if n_copies == 1 else reference(n_qubits)[n_copies])
        work = f"`layers-{n_qubits}`, " + (f"n = {n_copies}" if n_copies > 1 else "plain")
        yield faster(work, timing, "Aer, one copy", peer, least, 2e9 if n_copies == 4 else np.inf)
    timing, peer = timed(ours.bridge), timed(aer.bridge)
    agree(timing.value, peer.value)
    yield faster("`bridge-4x3`, noisy bridge", timing, "Aer, 13 qubits", peer, 2000)


def against_default_mixed() -> Iterator[Row]:
    """Against `default.mixed`"""
    yield RATIOS
    timing, peer = timed(ours.ring, "esd.mixed", 2), timed(ours.ring, "default.mixed", 1)
    agree(
        np.hstack([np.ravel(x) for x in ours.ring("esd.mixed", 1)()]),
        np.hstack([np.ravel(x) for x in peer.value]),
        1e-9,
    )
    rho = ours.ring_node("default.mixed", state=True)(workloads.ring_ramp())
    agree(
        timing.value[0],
        np.vdot(rho, workloads.ring_hamiltonian().matrix(range(6)) @ rho) / np.vdot(rho, rho),
    )
    yield faster("`ring-6`, n = 2, with gradient", timing, "one copy, unmitigated", peer, 8)
    for n_qubits in range(2, 7):
        for gradient in (False, True):
            timing, peer = (
                timed(ours.layers, n_qubits, 1, 1, gradient, name)
                for name in ("esd.mixed", "default.mixed")
            )
            agree(*(np.hstack(side.value if gradient else [side.value]) for side in (timing, peer)))
            yield faster(
                f"one layer on {n_qubits} qubits" + ", with gradient" * gradient,
                timing,
                "the same",
                peer,
                1,
            )


def _flat(value_and_gradient: tuple) -> np.ndarray:
    return np.hstack([np.ravel(part) for part in value_and_gradient])


def against_tensorcircuit() -> Iterator[Row]:
    """Against TensorCircuit-NG"""
    yield RATIOS
    for n_qubits, n_copies, least in [(4, 1, 1), (6, 1, 5), (4, 2, 1), (6, 2, 4)]:
        peer = timed(tensorcircuit_ng.classifier, n_qubits, 256, n_copies)
        for jit in (False, True):
            timing = timed(repeated.classifier, n_qubits, 256, jit, n_copies)
            agree(_flat(timing.value), _flat(peer.value))
            work = f"`classifier-{n_qubits}`, gradient" + f", n = {n_copies}" * (n_copies > 1)
            yield faster(
                work + ", `jax.jit`" * jit, timing, "TensorCircuit-NG, jitted", peer, least
            )
    for n_qubits, n_copies in [(6, 1), (4, 2)]:
        timing, small = (
            timed(repeated.classifier, n_qubits, s, False, n_copies) for s in (2560, 256)
        )
        peer = measure(tensorcircuit_ng.classifier, n_qubits, 2560, n_copies, repeats=0)
        agree(_flat(timing.value), _flat(peer.value))
        work = f"`classifier-{n_qubits}`, n = {n_copies}, a batch of 2,560"
        yield within(work, timing, "a batch of 256", small, 10, memory=10 * small.peak)


def repeated_work() -> Iterator[Row]:
    """Shifts, scale factors, settings and compiled circuits"""
    yield RATIOS
    timing, plain = alternate((repeated.shifts, 2), (repeated.shifts, 1))
    for n_copies, sampled in [(2, timing), (1, plain)]:
        exact = repeated.shifts_exactly(n_copies)
        agree(repeated.shifts(n_copies, shots=None)(), exact, 1e-7)
        agree(sampled.value, exact, 1.0)  # several times the shot noise of two copies
    work = "`tfim-4`, parameter-shift, 2,000 shots"
    yield within(f"{work}, n = 2", timing, "the plain QNode", plain, 3)

    many, few = alternate((repeated.sampled, 10**6), (repeated.sampled, 10**3))
    agree(many.value, repeated.purified_energy(4, 2), 0.03)
    yield within("`tfim-4`, n = 2, 10⁶ shots", many, "1,000 shots", few, 2)

    timing, four = timed(repeated.settings, 6), timed(repeated.four_settings, 6)
    agree(timing.value, four.value)
    work = "`tfim-6`, 2,187 tapes in Pauli settings"
    yield within(work, timing, "four of them on `default.mixed`", four, 3)

    for n_qubits in (4, 8):
        timing, peer = (
            timed(repeated.compiled, n_qubits, d) for d in ("esd.mixed", "default.mixed")
        )
        agree(timing.value, peer.value)
        work = f"1,000 native gates with their channels, {n_qubits} qubits"
        yield faster(work, timing, "`default.mixed`", peer, 1)


def scaling() -> Iterator[Row]:
    """Scaling"""
    yield RATIOS
    base = ours.layers, 10, 2
    gradient, value = alternate((*base, 10, True), base)
    direction = np.random.default_rng(0).normal(size=310)
    agree(gradient.value[1] @ direction, ours.slope_along(10, direction), 1e-7)
    yield within("`layers-10`, n = 2, all 310 derivatives", gradient, "its value", value, 5)
    lih, value = alternate((ours.lih,), base)
    agree(lih.value, reference(10)["lih"])
    yield within("`lih` on `layers-10`, n = 2, 276 terms", lih, "one term", value, 3)
    deep, shallow = alternate((ours.layers, 6, 2, 100, True), (ours.layers, 6, 2, 10, True))
    direction = np.random.default_rng(0).normal(size=len(deep.value[1]))
    agree(deep.value[1] @ direction, ours.slope_along(6, direction, n_layers=100), 1e-7)
    yield within("`layers-6`, n = 2, 100 layers, with gradient", deep, "10 layers", shallow, 25)
    many, few = alternate((ours.bridged_terms, 200), (ours.bridged_terms, 20))
    agree(many.value[1].sum(), ours.bridged_slope(200), 1e-5)
    work = "`layers-4`, n = 2, noisy bridge, 200 terms, with gradient"
    yield within(work, many, "20 terms", few, 12)
    for work, large, against, small in [
        ("`layers-10`, n = 2, 100 layers", (*base, 100), "10 layers", base),
        ("`layers-8`, n = 2, 1,000 terms", (ours.terms, 1000), "100 terms", (ours.terms, 100)),
        ("`layers-8`, n = 2, a batch of 50", (ours.batch, 50), "a batch of 5", (ours.batch, 5)),
    ]:
        timing, other = alternate(large, small)
        agree(timing.value, isolated(aer.two_copies, *large))
        agree(other.value, isolated(aer.two_copies, *small))
        yield within(work, timing, against, other, 12)


def large_runs() -> Iterator[Row]:
    """Large runs"""
    yield "Work", "Time", "Peak memory", "Target"
    # No peer reaches 14 noisy qubits in reasonable time, so that size is checked without noise.
    agree(*isolated(ours.noiseless_twins, 14))
    widest, slopes = measure(ours.layers, 14, 2, repeats=1), timed(ours.layers, 12, 2, 10, True)
    direction = np.random.default_rng(0).normal(size=372)
    agree(slopes.value[0], reference(12)[2])
    agree(slopes.value[1] @ direction, isolated(ours.slope_along, 12, direction), 1e-7)
    for work, timing in [
        ("`layers-14`, n = 2", widest),
        ("`layers-12`, n = 2, with gradient", slopes),
    ]:
        yield (
            work,
            seconds(timing.median),
            gigabytes(timing.peak),
            verdict("< 12 GB", timing.peak < 12e9),
        )

    for n_qubits, limit in [(6, 5), (8, 120)]:
        timing = measure(repeated.shadows, n_qubits, repeats=1)
        agree(timing.value[0], repeated.purified_energy(n_qubits, 3), 4 * timing.value[1])
        work = f"`Shadows` of `tfim-{n_qubits}`, n = 3, 10⁶ shots, with its error bar"
        target = verdict(f"< {limit} s, < 4 GB", timing.median < limit and timing.peak < 4e9)
        yield work, seconds(timing.median), gigabytes(timing.peak), target

    ring = timed(ours.native_ring)
    agree(ring.value, ours.ring_behind_an_ideal_bridge(), 1e-3)  # what the fit leaves
    diagnosis = measure(ours.diagnosis, repeats=0)
    agree(diagnosis.value, [reference(12)[n_copies] for n_copies in (2, 4)])
    for work, timing, limit in [
        ("`ring-6`, native noisy bridge, `zne`", ring, 3),
        ("`diagnose` of `layers-12`, with its table", diagnosis, 60),
        ("refusing 81 qubits behind a noisy bridge", measure(ours.refusal, repeats=0), 1),
    ]:
        target = verdict(f"< {limit} s", timing.median < limit)
        yield work, seconds(timing.median), gigabytes(timing.peak), target


def first_calls() -> Iterator[Row]:
    """First calls"""
    yield "Work", "First call in a new process", "Later calls"
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        for work, n_qubits in [
            ("`layers-6`", 6),
            ("`layers-10`, compiling", 10),
            ("`layers-10`, compiled before", 10),
        ]:
            timing = measure(ours.layers, n_qubits, 2)
            yield f"{work}, n = 2", seconds(timing.first), seconds(timing.median)


def floor() -> Iterator[Row]:
    """Distance from the floor"""
    yield "Work", "Time", "One copy of the array for each fused block", "Ratio"
    for n_qubits in (10, 11, 12):
        taken, least = (
            timed(ours.layers, n_qubits, 1).median,
            10 * n_qubits * timed(ours.array_copy, n_qubits).median,
        )
        yield f"`layers-{n_qubits}`, plain", seconds(taken), seconds(least), f"{taken / least:.2f}"


def largest_registers() -> Iterator[Row]:
    """Largest registers, by the stated memory"""
    memory = 0.9 * psutil.virtual_memory().available
    yield f"Largest N in {memory / 1e9:.0f} GB", "n = 2", "n = 3", "n = 4"
    for noisy in (False, True):
        yield (
            "noisy bridge" if noisy else "ideal bridge",
            *(str(ours.largest_register(n, noisy, memory)) for n in (2, 3, 4)),
        )


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    processor = next(
        (line.split(": ")[1] for line in lines if "model name" in line), platform.processor()
    )
    packages = (
        "pennylane",
        "pennylane-esd",
        "numpy",
        "numba",
        "qiskit-aer",
        "tensorcircuit-ng",
        "jax",
    )
    blas = (
        f", OpenBLAS held to its {core} kernels"
        if (core := os.environ.get("OPENBLAS_CORETYPE"))
        else ""
    )
    vectors = next((f" with {name}" for name in ("avx512f", "avx2") if name in str(lines)), "")
    memory = psutil.virtual_memory().total / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return (
        f"{processor}{vectors}, {psutil.cpu_count()} cores, {memory:.0f} GiB{blas}. "
        f"Python {platform.python_version()}, {versions}."
    )


def main() -> int:
    sections = (
        against_aer,
        against_default_mixed,
        against_tensorcircuit,
        repeated_work,
        scaling,
        large_runs,
        first_calls,
        floor,
        largest_registers,
        trajectories,
        machines.emulator,
        compiling.compiling,
        wide.wide_circuits,
        wide.length_of_a_chain,
        training.training,
        blind.blind_workloads,
        blind.blind_fresh,
        blind.blind_miscalibrated,
        blind_time.blind_time,
        blind_constants.blind_constants,
        protocols.against_zne,
        protocols.other_axes,
        protocols.other_circuits,
        protocols.scalable_schemes,
        protocols.predictions,
        molecules.molecules,
        chains.long_chains,
        window_bias.window_bias,
        chips.whole_chips,
        chips.blind_chip,
        chips.chip_time,
        chip_checks.chip_shots,
        sending.tables_of_angles,
    )
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(by_name)}")
    chosen = parser.parse_args().sections or list(by_name)
    if unknown := set(chosen) - set(by_name):
        parser.error(f"there is no section {', '.join(unknown)}")
    print(machine())
    missed = []
    for name in chosen:
        print(f"\n## {by_name[name].__doc__}\n")
        missed += print_table(by_name[name]())
    for row in missed:
        print(row, file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
