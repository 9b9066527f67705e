"""Plans for the failure of a link: backup paths ahead of it, and detours after it.

A *backup* is a path under a tag whose rules stand by on every switch but the ingress. To *fail
over*, the ingress replaces one rule. A tag holds packets to its path, so whatever else is changing,
that cannot form a loop. `coverage` says against which links a backup protects its flow within
capacity, `backups` chooses them, and `backup_moves` adds their rules to a plan. `detours` moves the
flows that are cut, and brings them home again; `unready` deals with silent switches.
Start with `coverage`.
"""
