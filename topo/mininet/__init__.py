"""Runs ez-Segway in Mininet. See docs/mininet.md."""
