"""The controller's side of switches that run the P4 program. See docs/p4.md."""
