"""The Ryu app on a switch: OpenFlow and UDP around the switch's state machine."""
