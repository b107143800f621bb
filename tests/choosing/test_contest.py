"""A ``Contest`` between protocols whose results are made up."""

from math import inf

import pytest
from reference import close

from pennylane_esd.basics.errors import RefusalError
from pennylane_esd.basics.findings import Concern, Finding
from pennylane_esd.choosing.contest import TOO_LONG, Contest, Trial

FAINT = Finding(Concern.SIGNAL, "Tr[ρⁿ] is 0.01. That is little", "Take more shots.")


class MadeUp:
    """Each run takes a second. A value is 1/n², and that of a machine under stress twice that."""

    def __init__(self, on_building=lambda protocol: (), on_running=lambda protocol: ()):
        self.spent, self.tried = 0, []
        self.findings, self._on_running = on_building, on_running

    def seconds_for(self, protocol):
        return 1

    least_seconds_for = seconds_for

    def run(self, protocol):
        self.spent += 1
        self.tried.append(protocol)
        return Trial(1 / protocol.n_copies**2, 0.0, self._on_running(protocol))

    def stress(self, protocol, trial):
        return [Trial(2 * trial.value, 0.0)]


def held(runner, truth=0.0, seconds=1000):
    contest = Contest(runner, lambda trial: trial.value - truth, width=2, seconds=seconds)
    contest.run()
    return contest


def winner(contest):
    return min(contest.scores, key=lambda protocol: contest.scores[protocol].error)


def test_the_judge_alone_decides_the_winner():
    assert winner(held(MadeUp())).n_copies == 4
    assert winner(held(MadeUp(), truth=1.5)).n_copies == 1


def test_the_winner_has_stood_the_stress():
    contest = held(MadeUp())
    close(contest.scores[winner(contest)].error, (5 / 2) ** 0.5 / 16)


def test_a_finding_under_stress_keeps_the_row_and_costs_it_the_lead():
    runner = MadeUp()
    runner.stress = lambda protocol, trial: [trial._replace(findings=[FAINT] * protocol.twirls)]
    contest = held(runner)
    assert not winner(contest).twirls
    assert inf in {score.error for protocol, score in contest.scores.items() if protocol.twirls}


def test_a_small_budget_goes_to_the_essentials():
    contest = held(MadeUp(), seconds=1)
    assert {protocol.kind for protocol in contest.scores} == {"no mitigation", "ZNE", "Shadows"}
    assert contest.left_out["Joint, n = 2"] == TOO_LONG


@pytest.mark.parametrize("when", ["on_building", "on_running"])
def test_a_finding_rules_a_protocol_out_with_its_whole_cause(when):
    runner = MadeUp(**{when: lambda protocol: [FAINT] * (protocol.kind == "Echo")})
    assert held(runner).left_out["Echo, n = 2"] == FAINT.cause
    assert any(protocol.kind == "Echo" for protocol in runner.tried) == (when == "on_running")


def test_a_remark_does_not():
    remark = FAINT._replace(concern=Concern.REMARK)
    assert held(MadeUp(lambda _: [remark])).scores == held(MadeUp()).scores


def failing_with(error):
    def on_building(protocol):
        if protocol.kind == "Joint":
            raise error
        return ()

    return MadeUp(on_building)


def test_a_refusal_rules_it_out_and_a_bug_is_raised():
    assert held(failing_with(RefusalError("Too wide."))).left_out["Joint, n = 2"] == "Too wide."
    with pytest.raises(ValueError, match="cannot reshape"):
        held(failing_with(ValueError("cannot reshape")))
