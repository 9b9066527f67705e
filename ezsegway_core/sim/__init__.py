"""A discrete-event host for the same state machines that run under Ryu."""
