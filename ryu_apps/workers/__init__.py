"""Work that would starve the app's sockets, done in other processes.

`pool` sends a function and its arguments to a `worker_process`, and waits without blocking.
`parse_update` and `parse_drain` are such functions. They turn a request's body into an update.
"""
