"""Lost probes, cancels and crashes, half-way through a move."""

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.examples import example
from ezsegway_core.control.recovery.reconcile import Unfinished, reconcile
from ezsegway_core.control.updates import Patch
from ezsegway_core.model.entries import REDIRECT_LEASE_S, cookie_of, entry_of
from ezsegway_core.model.options import IN_ORDER_METHODS
from ezsegway_core.model.rules import REDIRECT_PRIORITIES, configuration_rules
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.planning.in_order import switchover
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.protocol.events import PacketIn
from ezsegway_core.protocol.packet_tasks import PROBE_TRIES, read_probe, without_tag
from ezsegway_core.switch.in_order import redirects
from tests.planning.in_order.cases import Trial, in_order

MOMENTS_MS = range(10, 330, 45)
GATES = {"in-order": "s4", "multicast": "east"}
every_way = pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in GATES for method in ("clearance", "parallel")],
)


def covers(trial, switch):
    return [key for key in trial.simulation.switches[switch].table if key[0] in REDIRECT_PRIORITIES]


def lose_probes(trial, hop, count):
    lost = []

    def drops(at, frame):
        if at == hop and read_probe(without_tag(frame)) and len(lost) < count:
            lost.append(frame)
            return True
        return False

    trial.plane.drops = drops
    return lost


@pytest.mark.parametrize("hop", [("s3", "s4"), ("slow2", "s4")], ids=["probe", "clearance"])
def test_a_lost_probe_is_sent_again(hop):
    trial = Trial().start()
    lost = lose_probes(trial, hop, 3)
    assert (trial.finish(), trial.update.status, len(lost)) == (set(), "completed", 3)
    assert "clearances_lost" not in trial.update.result["packets"]


def test_without_any_clearance_packet_the_hold_ends_after_its_bound():
    trial = Trial().start()
    lost = lose_probes(trial, ("slow2", "s4"), 1000)
    assert (trial.finish(), trial.update.status, len(lost)) == (set(), "completed", PROBE_TRIES)
    assert trial.update.result["packets"]["clearances_lost"] == 1


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
def test_traffic_stays_off_a_new_path_that_drops_it(method):
    trial = Trial(method=method).start()
    trial.plane.drops = lambda hop, frame: hop == ("s3", "s4")
    assert (trial.finish(), trial.update.status) == (set(), "failed")
    assert "the new" in trial.update.reason
    assert "slow2" in trial.simulation.controller.state.installed.flows["voice"].switches
    assert untruths(trial.simulation) == []


def test_a_flow_with_no_gaps_fails_the_update_and_is_taken_off_the_agent(monkeypatch):
    monkeypatch.setattr(switchover, "QUIET_PATIENCE_MS", 50)
    trial = Trial(agents=(), in_order_limit=10**9).start(gap_ms=1)
    assert trial.finish() <= {"reordered"}
    assert trial.update.status == "failed" and "no gap" in trial.update.reason
    assert untruths(trial.simulation) == []


def test_a_burst_just_as_the_flow_leaves_the_gate_fails_the_update():
    trial = Trial().start()
    trial.clock.run(lambda: covers(trial, "s4"))
    trial.clock.run(lambda: not covers(trial, "s4"))  # packets obey only later
    burst = PacketIn("s4", cookie_of("voice"), bytes(60))
    for _ in range(2):
        trial.simulation.send_up(burst)
    trial.finish()
    assert trial.update.status == "failed" and "close together" in trial.update.reason
    assert untruths(trial.simulation) == []


def test_one_late_packet_completes_the_update_with_a_warning():
    trial = Trial().start(gap_ms=1000)
    trial.clock.run(lambda: covers(trial, "s4"))
    trial.clock.run(lambda: not covers(trial, "s4"))
    trial.simulation.send_up(PacketIn("s4", cookie_of("voice"), bytes(60)))
    trial.finish()
    assert (trial.update.status, trial.update.result["packets"]["late"]) == ("completed", 1)
    (warning,) = trial.update.result["warnings"]
    assert "out of order: 1 came to a gate" in warning


def test_held_packets_are_let_go_when_memory_is_full(monkeypatch):
    monkeypatch.setattr(redirects, "MAX_HELD_BYTES", 3000)
    trial = Trial().start()
    assert trial.finish() == {"reordered"}
    assert trial.update.status == "failed" and "let them go early" in trial.update.reason
    assert untruths(trial.simulation) == []


@every_way
def test_a_cancel_at_any_moment_keeps_the_promise(name, method):
    covered = 0
    for moment_ms in MOMENTS_MS:
        trial = Trial(name, method, seed=moment_ms).start()
        trial.clock.run(limit_ms=moment_ms)
        if trial.update.is_open:
            covered += bool(covers(trial, GATES[name]))
            trial.simulation.controller.cancel(trial.update, trial.clock.now)
        assert (trial.finish(), untruths(trial.simulation)) == (set(), []), moment_ms
    assert covered >= 2


@every_way
def test_a_new_controller_finishes_the_move_in_order(name, method):
    for moment_ms in MOMENTS_MS[1::3]:
        trial = Trial(name, method, seed=moment_ms).start()
        trial.clock.run(limit_ms=moment_ms)
        trial.simulation.kill(trial.simulation.global_app)
        trial.clock.run(limit_ms=20)
        trial.simulation.start_controller()
        assert (trial.finish(), untruths(trial.simulation)) == (set(), []), moment_ms
        assert trial.simulation.controller.state.updates[1].status == "completed"


def crash_while_holding(name, method):
    trial = Trial(name, method).start()
    agent = trial.simulation.agents[GATES[name]]
    handler = agent.station.machines[GATES[name]]._packets
    while not (handler and any(buffer.held_bytes for buffer in handler.redirects.buffers.values())):
        trial.clock.run(limit_ms=1)
        handler = agent.station.machines[GATES[name]]._packets
    trial.simulation.kill(agent)
    return trial


def longest_silence_ms(trial, switch):
    (arrivals,) = (a for (_, at), a in trial.plane.log.delivered.items() if at == switch)
    times = [t_ms for t_ms, _ in arrivals] + [trial.plane.log.sent.popitem()[1][-1]]
    return max(later - earlier for earlier, later in zip(times, times[1:]))


@every_way
def test_a_restarted_agent_takes_the_traffic_off_itself_at_once(name, method):
    trial = crash_while_holding(name, method)
    trial.clock.run(limit_ms=100)
    assert covers(trial, GATES[name])
    trial.simulation.start_agent(GATES[name])
    trial.clock.run(limit_ms=5)
    assert not covers(trial, GATES[name])
    assert "black-hole" in trial.finish()  # what it held went with it
    assert (trial.update.status, untruths(trial.simulation)) == ("completed", [])
    assert longest_silence_ms(trial, GATES[name]) < 400
    assert any("was interrupted" in warning for warning in trial.update.result["warnings"])


@every_way
def test_the_switch_takes_the_traffic_off_an_agent_that_stays_dead(name, method):
    trial = crash_while_holding(name, method)
    trial.clock.run(limit_ms=2 * REDIRECT_LEASE_S * 1000)
    assert not any(covers(trial, switch) for switch in trial.simulation.switches)
    assert longest_silence_ms(trial, GATES[name]) <= REDIRECT_LEASE_S * 1000 + 20


def test_a_living_agent_renews_its_lease():
    trial = Trial().start()
    trial.clock.run(lambda: covers(trial, "s4"))
    trial.simulation.conditions.loss = 1.0
    trial.simulation.kill(trial.simulation.global_app)
    trial.clock.run(limit_ms=REDIRECT_LEASE_S * 1000 + 500)
    assert covers(trial, "s4")


@every_way
def test_recovery_reads_and_tidies_the_tables_after_any_step(name, method):
    s = in_order(example(name), method).wired()
    plan = plan_update(example(name).topology, s.current, s.target, s.options)
    sides = [Patch.between(s.target, s.current), Patch.between(s.current, s.target)]

    def apply(tables, switch, entry):
        tables[switch].pop(entry.key, None)
        tables[switch].update({entry.key: entry} if entry.buckets else {})

    def tables_of(configuration):
        tables = {switch: {} for switch in s.topology.switches}
        for rule in configuration_rules(configuration):
            apply(tables, rule.switch, entry_of(rule, s.topology))
        return tables

    held = tables_of(s.current)
    for rule in plan.rules:
        apply(held, rule.switch, entry_of(rule, s.topology))
        read = {switch: list(table.values()) for switch, table in held.items()}
        found = reconcile(s.topology, s.current, read, Unfinished(sides))
        tidied = {switch: dict(table) for switch, table in held.items()}
        for switch, order in install_updates(found.plan, s.topology).items():
            for entry in (entry for step in order.steps for entry in step.entries):
                apply(tidied, switch, entry)
        carried = found.found.applied_to(s.current)
        assert len(carried.flows) == 1 and not found.drift
        assert tidied == tables_of(carried)
