"""ESPRES: paces each switch's flow-mods, and chooses which go first."""
