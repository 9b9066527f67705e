// One run of an update: its steps, the signals that they wait for, and the links' free capacity.

register<Version>(1) latest_run;
register<bit<16>>(1) steps_missing;     // no step starts before all are here
register<bit<16>>(1) steps_unfinished;  // 0 once the run is over or halted
register<Time>(1) run_started;

// As in step_t.
register<Version>(STEPS) step_run;
register<bit<16>>(STEPS) step_unmet;
register<bit<16>>(STEPS) step_awaits;
register<Time>(STEPS) step_delay;
register<Account>(STEPS) step_account;
register<Port>(STEPS) step_link;
register<bit<64>>(STEPS) step_amount;
register<bit<8>>(STEPS) step_writes;
register<bit<16>>(STEPS) step_cell;
register<bit<216>>(STEPS) step_rule;
register<bit<32>>(STEPS) step_wakes;
register<Kind>(STEPS) step_tells;
register<bit<16>>(STEPS) step_signal;
register<bit<256>>(STEPS) step_route;
register<Time>(STEPS) step_retry;

register<Phase>(STEPS) step_phase;
register<Time>(STEPS) step_due;
register<Time>(STEPS) step_done;

register<Version>(SIGNALS) heard_in;
register<StepId>(SIGNALS) listener;

// The steps that take from a link wake each other in the order of rank, so only one can starve.
register<bit<64>>(PORTS) link_free;
register<StepId>(PORTS) link_starved;

action start_run(inout Metadata meta, in Version run, in bit<16> total) {
    meta.run = run;
    latest_run.write(0, run);
    steps_missing.write(0, total);
    steps_unfinished.write(0, total);
    run_started.write(0, meta.now);
    current_spoke.write(0, meta.now >> SPOKE_SHIFT);
}

// Stores a step of the latest run, unless it is here already.
control Install(in StepId id, in step_t step, in Version run) {
    ScheduleNow() schedule;
    apply {
        bit<32> at = (bit<32>)id;
        Version stored;
        bit<16> missing;
        step_run.read(stored, at);
        steps_missing.read(missing, 0);
        if (stored != run && missing != 0) {
            steps_missing.write(0, missing - 1);
            step_run.write(at, run);
            step_phase.write(at, Phase.WAITING);
            step_unmet.write(at, step.unmet);
            step_awaits.write(at, step.awaits);
            step_delay.write(at, step.delay_us);
            step_account.write(at, step.account);
            step_link.write(at, step.link);
            step_amount.write(at, step.amount);
            step_writes.write(at, step.writes);
            step_cell.write(at, step.cell);
            step_rule.write(at, step.rule);
            step_wakes.write(at, step.wakes ++ step.wakes_too);
            step_tells.write(at, step.tells);
            step_signal.write(at, step.signal);
            step_route.write(at, step.route);
            step_retry.write(at, step.retry_us);
            listener.write((bit<32>)step.awaits, id);
            if (step.account != Account.NONE) {
                link_free.write((bit<32>)step.link, step.budget);
                link_starved.write((bit<32>)step.link, 0);
            }
            if (step.rule[PORT] != 0) {
                define_shape(step.rule, step.mask);
            }
            if (step.unmet == 0) {
                schedule.apply(id, run);
            }
        }
    }
}

action report(inout Headers hdr, inout Metadata meta, in StepId id) {
    Port link;
    become(hdr, Kind.PROGRESS);
    hdr.message.fence = meta.run[95:32];
    hdr.message.run = meta.run[31:0];
    hdr.message.index = id;
    hdr.progress.setValid();
    step_phase.read(hdr.progress.phase, (bit<32>)id);
    step_done.read(hdr.progress.done_us, (bit<32>)id);
    step_link.read(link, (bit<32>)id);
    link_free.read(hdr.progress.free, (bit<32>)link);
    meta.for_controller = true;
    meta.body_bytes = (bit<16>)hdr.progress.minSizeInBytes();
}

action finish(inout Headers hdr, inout Metadata meta, in StepId id) {
    bit<16> unfinished;
    steps_unfinished.read(unfinished, 0);
    steps_unfinished.write(0, unfinished - 1);
    step_phase.write((bit<32>)id, Phase.DONE);
    report(hdr, meta, id);
}

// A step that waits for any of several is woken more often than it needs.
control Wake(in StepId id, in Version run) {
    ScheduleNow() schedule;
    apply {
        bit<16> unmet;
        step_unmet.read(unmet, (bit<32>)id);
        if (id != 0 && unmet != 0) {
            step_unmet.write((bit<32>)id, unmet - 1);
            if (unmet == 1) {
                schedule.apply(id, run);
            }
        }
    }
}

control Book(in StepId id, in Version run, out bool starved) {
    ScheduleNow() schedule;
    apply {
        Account account;
        Port link;
        bit<64> amount;
        bit<64> free;
        step_account.read(account, (bit<32>)id);
        step_link.read(link, (bit<32>)id);
        step_amount.read(amount, (bit<32>)id);
        link_free.read(free, (bit<32>)link);
        starved = account == Account.TAKE && amount > free;
        if (starved) {
            link_starved.write((bit<32>)link, id);
        } else if (account == Account.TAKE) {
            link_free.write((bit<32>)link, free - amount);
        } else if (account == Account.GIVE) {
            StepId waiting;
            link_free.write((bit<32>)link, free + amount);
            link_starved.read(waiting, (bit<32>)link);
            if (waiting != 0) {
                link_starved.write((bit<32>)link, 0);
                schedule.apply(waiting, run);
            }
        }
    }
}

// Takes a step from the agenda as far as it can go now. The packet becomes what it has to say.
control Advance(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std, in StepId id) {
    ScheduleAt() schedule;
    Book() book;
    Wake() wake;
    apply {
        bit<32> at = (bit<32>)id;
        Phase phase;
        Kind tells;
        Time due;
        step_phase.read(phase, at);
        step_tells.read(tells, at);
        step_due.read(due, at);

        if (phase == Phase.WAITING) {
            bit<16> awaits;
            Version heard;
            step_awaits.read(awaits, at);
            heard_in.read(heard, (bit<32>)awaits);
            if (awaits != 0 && heard != meta.run) {
                phase = Phase.LISTENING;
            } else {
                step_delay.read(due, at);
                due = due + meta.now;
                phase = Phase.DRAINING;
            }
        }

        if ((phase == Phase.DRAINING || phase == Phase.STARVED) && due <= meta.now) {
            bool starved;
            book.apply(id, meta.run, starved);
            phase = Phase.STARVED;
            if (!starved) {
                bit<8> writes;
                bit<32> wakes;
                Time started;
                step_writes.read(writes, at);
                if (writes != 0) {
                    bit<16> cell;
                    bit<216> rule;
                    step_cell.read(cell, at);
                    step_rule.read(rule, at);
                    write_rule(cell, rule);
                }
                step_wakes.read(wakes, at);
                wake.apply(wakes[31:16], meta.run);
                wake.apply(wakes[15:0], meta.run);
                run_started.read(started, 0);
                step_done.write(at, meta.now - started);
                phase = Phase.TELLING;
            }
        }

        if (phase == Phase.TELLING && tells == Kind.NONE) {
            finish(hdr, meta, id);
        } else {
            if (phase == Phase.TELLING && due <= meta.now) {
                become(hdr, tells);
                hdr.message.fence = meta.run[95:32];
                hdr.message.run = meta.run[31:0];
                step_signal.read(hdr.message.index, at);
                hdr.signal = {0, 0, id};
                step_route.read(hdr.signal.route, at);
                follow_route(hdr.signal, std);
                step_retry.read(due, at);
                due = due + meta.now;
            }
            if (phase == Phase.DRAINING || phase == Phase.TELLING) {
                schedule.apply(due, id, meta.run);
            }
            step_phase.write(at, phase);
            step_due.write(at, due);
        }
    }
}

// A GoodToMove, Removing or ACK at the end of its route.
control Hear(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    ScheduleNow() schedule;
    apply {
        Version run = hdr.message.fence ++ hdr.message.run;
        bit<32> signal = (bit<32>)hdr.message.index;
        bit<16> unfinished;
        Version heard;
        StepId id = hdr.signal.sender;
        steps_unfinished.read(unfinished, 0);
        heard_in.read(heard, signal);
        if (hdr.message.kind != Kind.ACK) {
            listener.read(id, signal);
        }
        Version stored;
        Phase phase;
        step_run.read(stored, (bit<32>)id);
        step_phase.read(phase, (bit<32>)id);
        bool is_live = run == meta.run && stored == run && unfinished != 0;

        if (hdr.message.kind == Kind.ACK) {
            if (is_live && phase == Phase.TELLING) {
                finish(hdr, meta, id);
            }
        } else if (run > meta.run) {
            // It has overtaken its InstallUpdate. Another run may yet need its place, so it gets
            // no ACK, and its sender goes on repeating it.
            if (heard != meta.run || unfinished == 0) {
                heard_in.write(signal, run);
            }
        } else {
            if (run == meta.run) {
                heard_in.write(signal, run);
            }
            if (is_live && phase == Phase.LISTENING) {
                step_phase.write((bit<32>)id, Phase.WAITING);  // it checks its signal again
                schedule.apply(id, run);
            }
            hdr.message.kind = Kind.ACK;
            hdr.signal.route = hdr.signal.back;
            hdr.signal.back = 0;
            follow_route(hdr.signal, std);
        }
    }
}
