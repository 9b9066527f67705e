// The steps that have something to do, now or later: a timing wheel with a list on each spoke.
// To add a step or take one costs the same however many there are.

const bit<32> SPOKES = 256;
const bit<8> SPOKE_SHIFT = 12;  // a spoke is 4,096 microseconds

register<bit<48>>(1) current_spoke;    // counts on past SPOKES
register<StepId>(SPOKES) spoke_first;
register<Version>(SPOKES) spoke_run;   // the list of an earlier run counts as empty
register<StepId>(STEPS) agenda_next;

control FirstOn(in bit<48> spoke, in Version run, out StepId first) {
    apply {
        Version owner;
        spoke_run.read(owner, (bit<32>)spoke[7:0]);
        spoke_first.read(first, (bit<32>)spoke[7:0]);
        if (owner != run) {
            first = 0;
        }
    }
}

control PutOn(in bit<48> spoke, in StepId step, in Version run) {
    FirstOn() first_on;
    apply {
        StepId first;
        first_on.apply(spoke, run, first);
        agenda_next.write((bit<32>)step, first);
        spoke_first.write((bit<32>)spoke[7:0], step);
        spoke_run.write((bit<32>)spoke[7:0], run);
    }
}

control ScheduleNow(in StepId step, in Version run) {
    PutOn() put_on;
    apply {
        bit<48> spoke;
        current_spoke.read(spoke, 0);
        put_on.apply(spoke, step, run);
    }
}

// A step that is due beyond the wheel comes up early, and goes back on.
control ScheduleAt(in Time due, in StepId step, in Version run) {
    PutOn() put_on;
    apply {
        bit<48> current;
        current_spoke.read(current, 0);
        bit<48> spoke = (due >> SPOKE_SHIFT) + 1;
        if (spoke >= current + (bit<48>)SPOKES) {
            spoke = current + (bit<48>)SPOKES - 1;
        }
        put_on.apply(spoke, step, run);
    }
}

// Gives 0 if the current spoke is empty.
control TakeNext(in Version run, out StepId step) {
    FirstOn() first_on;
    apply {
        bit<48> spoke;
        current_spoke.read(spoke, 0);
        first_on.apply(spoke, run, step);
        if (step != 0) {
            StepId following;
            agenda_next.read(following, (bit<32>)step);
            spoke_first.write((bit<32>)spoke[7:0], following);
        }
    }
}

// Turns the wheel by at most one spoke, and says whether it needs another pass at once.
control Turn(in Time now, in Version run, out bool busy) {
    FirstOn() first_on;
    apply {
        bit<48> spoke;
        StepId first;
        current_spoke.read(spoke, 0);
        first_on.apply(spoke, run, first);
        if (first == 0 && spoke < now >> SPOKE_SHIFT) {
            spoke = spoke + 1;
            current_spoke.write(0, spoke);
            first_on.apply(spoke, run, first);
        }
        busy = first != 0 || spoke < now >> SPOKE_SHIFT;
    }
}
