"""A regular package: else the `tests` that tinyrpc, which Ryu needs, installs would hide it."""
