"""In-order, lossless delivery while a flow changes its path. docs/in-order.md has the argument."""
