"""Topology files and importers, traffic models, the Open vSwitch lab and Mininet."""
