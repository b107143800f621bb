"""Random programs, as users compose them, against ``default.mixed`` and ``default.qubit``.

``ESD_PROGRAMS=6000 pytest tests/test_compositions.py`` runs a hundred times as many.
"""

import os
import warnings
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from reference import (
    CHANNELS,
    ONE_QUBIT,
    TWO_QUBIT,
    close,
    exact_counts,
    flat,
    pick,
    purified,
    qnode,
    random_hermitian,
    random_state,
    random_sum,
    random_word,
)

from pennylane_esd import (
    Ancilla,
    Depolarizing,
    Echo,
    Joint,
    Machine,
    Transversal,
    correct_readout,
    esd,
    estimate,
    noise_models,
    prepare,
    twirl,
    zne,
)
from pennylane_esd.simulation.mixed.device import MixedDevice

PROGRAMS = int(os.environ.get("ESD_PROGRAMS", 60))
LABELS = [0, 1, 2, 5, "a", "q", -1]
MACHINE = Machine(9, {"RZ": 0, "SX": 0, "ECR": 0}, couplings=[(k, k + 1) for k in range(8)])
FAINT = 1e-5  # bridge noise whose square is far below the tolerance, and which itself is far above


class Program:
    """All choices come from one seed."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        rng = self.rng
        self.wires = [LABELS[index] for index in rng.permutation(7)[: rng.integers(1, 4)]]
        self.device = pick(rng, ["esd.mixed"] * 3 + ["default.mixed"] * (len(self.wires) < 3))
        self.n, self.scheme = self._scheme()
        self.unital = isinstance(self.scheme, Echo)  # where the dual state is the state
        self.ending = [(w, self.chance(0.3)) for w in self.wires if self.chance(0.2)]
        self.model = noise_models.depolarizing(0.01, 0.02) if self.chance(0.5) else None

    def chance(self, p):
        return bool(self.rng.random() < p)

    def _scheme(self):
        rng, calibrate = self.rng, self.chance(0.25)
        n = 2 if self.device == "default.mixed" else int(rng.integers(1, 4))
        options = {"gate_set": pick(rng, [None, "cnot", "xx"]), "twirls": pick(rng, [0, 0, 2])}
        options["reuse_qubits"] = self.chance(0.2) and not calibrate
        return pick(
            rng,
            [
                (n, Joint(calibrate=calibrate, **options)),
                (n, Ancilla(calibrate=calibrate, **options)),
                (2, Transversal(calibrate=calibrate)),
                (2, Echo(calibrate=calibrate)),
                (n + 1, "shadows"),
            ],
        )

    def state(self, x):
        rng, wires = np.random.default_rng(self.seed), self.wires
        if rng.random() < 0.2:
            qml.StatePrep(random_state(rng, 2 ** len(wires)), wires)
        for wire in wires:
            qml.RY(rng.uniform(0, 3) + x[0], wire)
        for _ in range(rng.integers(1, 6)):
            first, *others = (wires[index] for index in rng.permutation(len(wires)))
            kind = rng.integers(6)
            if kind == 0:
                pick(rng, ONE_QUBIT)(x[1], first)
            elif kind == 1:
                pick(rng, CHANNELS[:2] if self.unital else CHANNELS)(0.1 * x[2], first)
            elif kind == 2 and not self.unital:
                outcome = qml.measure(first, reset=bool(rng.integers(2)))
                if others and self.model is None and rng.random() < 0.5:
                    qml.cond(outcome, qml.RX)(x[1], others[0])
                qml.RY(0.4, first)
            elif kind == 3:
                pick(rng, [qml.S, qml.H, qml.adjoint(qml.T), qml.SX])(first)
            elif others:
                pick(rng, TWO_QUBIT)(rng.uniform(0.5, 2) - x[1], [first, others[0]])
                Depolarizing(0.05, [first, others[0]])

    def circuit(self, x):
        self.state(x)
        for wire, reset in self.ending:
            qml.measure(wire, reset=reset)

    def measurements(self):
        rng, wires = np.random.default_rng(self.seed + 1), self.wires
        kinds = [
            lambda: qml.expval(random_sum(self.seed, wires, 2)),
            lambda: qml.expval(qml.Hermitian(random_hermitian(rng, 2), wires[-1])),
            lambda: qml.var(qml.X(wires[0]) + 0.5 * qml.Z(wires[-1])),
            lambda: qml.probs(wires[::-1][:2]),
            lambda: qml.probs(op=random_word(rng, wires[:2])),
        ]
        return tuple(pick(rng, kinds)() for _ in range(rng.integers(1, 3)))

    def expected(self, x):
        node = qnode(self.state, lambda: qml.density_matrix(self.wires), "default.mixed")
        rho = purified(
            np.asarray((qml.add_noise(node, self.model) if self.model else node)(x)), self.n
        )
        places = dict(zip(self.wires, range(len(self.wires)), strict=True))

        def readout():
            qml.QubitDensityMatrix(rho, range(len(places)))
            for wire, reset in self.ending:
                qml.ResetError(1.0, 0.0, places[wire]) if reset else qml.PhaseFlip(
                    0.5, places[wire]
                )

        with qml.QueuingManager.stop_recording():
            measured = [mp.map_wires(places) for mp in self.measurements()]
        return flat(qnode(readout, lambda: list(map(qml.apply, measured)), "default.mixed")())

    def mitigated(self):
        misread = self.device == "esd.mixed" and self.chance(0.3)
        device = qml.device(self.device, seed=self.seed, readout_prob=0.05 if misread else None)
        method = pick(self.rng, ["best", "best", "parameter-shift"])
        node = qnode(self.circuit, self.measurements, device, diff_method=method)
        options = {"scheme": self.scheme, "shot_split": pick(self.rng, [None, "auto"])}
        if self.model and self.chance(0.5):
            node = qml.add_noise(node, self.model)
        else:
            options["copy_noise"] = self.model
        bridge = pick(self.rng, [None, None, "bridge_noise", "folded"])
        if bridge == "bridge_noise":
            options["bridge_noise"] = qml.NoiseModel(
                {
                    qml.BooleanFn(lambda op: len(op.wires) > 1): lambda op, **_: (
                        qml.AmplitudeDamping(FAINT, op.wires[-1])
                    )
                }
            )
        node = esd(node, self.n, **options)
        narrow = self.n * len(self.wires) <= 4 and self.device == "esd.mixed"
        if narrow and self.chance(0.25):
            node = MACHINE.compile(node)
        if bridge:
            node = zne(node, [1, 3], ratio=self.chance(0.5))
        return correct_readout(node) if misread else node


@pytest.mark.filterwarnings("ignore:The circuit measures or resets")
@pytest.mark.parametrize("seed", range(PROGRAMS))
def test_a_random_program(seed):
    program, x = Program(seed), np.array([0.4, -0.7, 0.9])
    node, expected = program.mitigated(), program.expected(x)
    close(flat(node(x)), expected, 2e-7)
    if program.chance(0.4):
        weights, direction = np.cos(np.arange(len(expected))), np.array([0.6, -0.3, 0.5])
        gradient = qml.grad(lambda x: qml.math.sum(weights * flat(node(x))), argnums=0)(
            qml.numpy.array(x)
        )
        ahead, behind = (program.expected(x + step * direction) for step in (1e-5, -1e-5))
        close(gradient @ direction, weights @ (ahead - behind) / 2e-5, 1e-5)
    if program.chance(0.4):
        result = estimate(qml.set_shots(node, 40_000))(x)
        assert np.all(abs(flat(result.value) - expected) <= 6 * flat(result.stderr) + 2e-3)


LINE = [(k, k + 1) for k in range(6)]
TREE = [(0, 1), (1, 2), (1, 3), (3, 4), (4, 5), (4, 6)]
NATIVE = [
    ({"RZ": 0, "SX": 0, "X": 0, "CNOT": 0}, LINE),
    ({"RZ": 0, "SX": 0, "X": 0, "ECR": dict.fromkeys(TREE, 0)}, None),
    ({"RZ": 0, "SX": 0, "CZ": 0}, TREE),
    ({"U1": 0, "U2": 0, "U3": 0, "CNOT": dict.fromkeys(LINE, 0)}, None),
    ({"RZ": 0, "RX": 0, "ISWAP": 0}, LINE),
    ({"RZ": 0, "RY": 0, "IsingXX": 0}, None),
    ({"RZ": 0, "RX": 0, "RY": 0, "IsingZZ": 0}, None),
]


class MachineProgram:
    """A circuit without noise, on a machine with perfect gates that misreads each qubit its way."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng([seed, 1])
        rng = self.rng
        labels = [*LABELS, ("t", 1), 3]
        self.wires = [labels[index] for index in rng.permutation(9)[: rng.integers(1, 5)]]
        self.compiles, self.corrects = self.chance(0.8), self.chance(0.6)
        self.readout = rng.uniform(0, 0.15, (7, 2)) * self.corrects
        gates, couplings = pick(rng, NATIVE)
        self.machine = Machine(7, gates, couplings=couplings, readout=self.readout)
        schemes = ["joint", "ancilla", "transversal", "echo", "shadows"]
        self.scheme = pick(rng, schemes) if len(self.wires) < 4 and self.chance(0.4) else None
        self.folds, self.twirls = self.chance(0.3), self.chance(0.4)

    def chance(self, p):
        return bool(self.rng.random() < p)

    def circuit(self, x, names=None):
        rng, wires = np.random.default_rng(self.seed), names or self.wires
        for wire in wires:
            qml.RY(rng.uniform(0, 3) + x[0], [wire])
        for _ in range(rng.integers(1, 7)):
            chosen = [wires[index] for index in rng.permutation(len(wires))]
            fixed = [qml.H, qml.SX, qml.Y, qml.CNOT, qml.CZ, qml.ECR, qml.SWAP, qml.Toffoli]
            kinds = [*ONE_QUBIT, *TWO_QUBIT, *fixed]
            kind = pick(rng, [kind for kind in kinds if kind.num_wires <= len(wires)])
            kind(*[rng.uniform(-4, 4) + x[1]] * kind.num_params, wires=chosen[: kind.num_wires])

    def measurements(self, names=None):
        rng, wires = np.random.default_rng(self.seed + 1), names or self.wires
        wires = [wires[index] for index in rng.permutation(len(wires))]

        def word(width):
            return qml.prod(*(pick(rng, [qml.X, qml.Y, qml.Z])([wire]) for wire in wires[:width]))

        kinds = [
            lambda: qml.expval(word(4)),
            lambda: qml.expval(qml.Hamiltonian([0.7, -0.4, 2], [word(2), word(1), qml.I(wires)])),
            lambda: qml.expval(qml.Hermitian(random_hermitian(rng, 2), wires[-1:])),
            lambda: qml.expval(qml.Projector([1, 0][: len(wires)], wires[:2])),
            lambda: qml.expval(qml.H(wires[:1])),
            lambda: qml.var(word(1) + 0.5 * word(2)),
            lambda: qml.probs(wires[:3]),
            lambda: qml.probs(op=word(2)),
        ]
        return tuple(pick(rng, kinds)() for _ in range(rng.integers(1, 4)))

    def expected(self, x):
        """On plain wires, as PennyLane's own devices stumble over tuples."""
        names = list(range(len(self.wires)))
        return flat(
            qnode(
                lambda: self.circuit(x, names), lambda: self.measurements(names), "default.mixed"
            )()
        )

    def mitigated(self, shots=None, draws=2):
        misreading = 0.05 if self.corrects else None
        device = qml.device("esd.mixed", seed=self.seed, readout_prob=misreading)
        device = self.machine.device(seed=self.seed) if self.compiles else device
        node = qnode(self.circuit, self.measurements, device, shots=shots)
        if self.scheme:
            node = esd(node, scheme=self.scheme)
        if self.compiles:
            node = self.machine.compile(node)
        if self.folds:
            node = zne(node, [1, 3], amplify="fold", target="all" if self.scheme else "circuit")
        if self.twirls:
            node = twirl(node, draws, seed=self.seed)
        return correct_readout(node) if self.corrects else node

    def counts(self, job):
        return exact_counts(job, readout=self.readout if self.compiles else None)


@pytest.mark.filterwarnings("ignore:twirl leaves")
@pytest.mark.parametrize("seed", range(PROGRAMS))
def test_a_random_program_on_a_machine(seed):
    program, x = MachineProgram(seed), np.array([0.4, -0.7])
    node, expected = program.mitigated(), program.expected(x)
    is_plain = not (program.compiles or program.corrects or program.scheme or program.twirls)
    if not is_plain:  # PennyLane itself stumbles over tuples
        close(flat(node(x)), expected, 1e-8)
    if not is_plain and program.chance(0.2):
        weights, direction = np.cos(np.arange(len(expected))), np.array([0.6, -0.8])
        gradient = qml.grad(lambda x: qml.math.sum(weights * flat(node(x))), argnums=0)(x)
        ahead, behind = (program.expected(x + step * direction) for step in (1e-5, -1e-5))
        close(gradient @ direction, weights @ (ahead - behind) / 2e-5, 1e-6)
    job = prepare(program.mitigated(shots=1000))(x)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Shadows needs independent shots")  # they are exact
        close(flat(job.result(program.counts(job)).value), expected, 1e-7)


def without_shot_noise():
    """All steps take the way that they take with shots, and then get exact results."""
    execute = MixedDevice.execute

    def exactly(device, tapes, *args, **kwargs):
        return execute(device, [tape.copy(shots=None) for tape in tapes], *args, **kwargs)

    return patch.object(MixedDevice, "execute", exactly)


@pytest.mark.filterwarnings("ignore:twirl leaves", "ignore:Shadows needs independent shots")
@pytest.mark.parametrize("seed", range(PROGRAMS // 3))
def test_random_templates(seed):
    program, x = MachineProgram(seed), np.array([0.4, -0.7])
    program.twirls, program.folds = True, program.folds and not program.scheme
    if program.scheme and len(program.wires) > 2:
        program.scheme = "shadows"  # a shift rule for each gate of a wide bridge takes long
    node, expected = program.mitigated(shots=10**6, draws=3), program.expected(x)
    weights, direction = np.cos(np.arange(len(expected))), np.array([0.6, -0.8])
    with without_shot_noise():
        close(flat(node(x)), expected, 1e-8)
        gradient = qml.grad(lambda x: qml.math.sum(weights * flat(node(x))), argnums=0)(x)
    ahead, behind = (program.expected(x + step * direction) for step in (1e-5, -1e-5))
    close(gradient @ direction, weights @ (ahead - behind) / 2e-5, 1e-6)


@pytest.mark.parametrize("seed", range(PROGRAMS // 3))
def test_random_shots_of_a_compiled_circuit(seed):
    """Samples, counts and classical shadows of a basis state, which has one right answer."""
    program = MachineProgram(seed)
    machine = Machine(7, program.machine.gates)
    wires, bits = program.wires, program.rng.integers(2, size=len(program.wires))

    def gates():
        for wire in np.flatnonzero(bits):
            qml.X([wires[wire]])
        for wire in wires[1:] * 2:
            qml.CNOT([wires[0], wire])

    def measured(measurement):
        return machine.compile(qnode(gates, measurement, machine.device(seed=seed), shots=900))()

    assert (measured(lambda: qml.sample(wires=wires[::-1])) == bits[::-1]).all()
    assert measured(lambda: qml.counts(wires=wires)) == {"".join(map(str, bits)): 900}
    assert (measured(lambda: qml.sample(qml.Z(wires[-1:]))) == (-1) ** bits[-1]).all()
    close(measured(lambda: qml.shadow_expval(qml.Z(wires[-1:]), seed=0)), (-1) ** bits[-1], 0.3)
    outcomes, bases = measured(lambda: qml.classical_shadow(wires, seed=0))
    assert (outcomes == bits)[bases == 2].all()
