"""One module for each subcommand, listed in `main.COMMANDS`.

A module's docstring is its help. `configure(parser)` adds its flags, and `run(arguments, console)`
returns its exit status, or raises an error for `main` to report. Read `plan` for a command that
works on a file, and `apply` for one that changes a running network.
"""
