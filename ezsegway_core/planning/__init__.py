"""Turns a change of configuration into one plan form that the switches can run."""
