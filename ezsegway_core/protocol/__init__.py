"""What switches and controller say to each other, and their state machines."""
