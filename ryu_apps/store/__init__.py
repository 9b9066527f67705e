"""Where the controller's state outlives it: the topology, the installed flows and the updates.

The controller commits before it answers a request or orders a switch, so that whoever starts next
can carry on. Start reading at `records`. Its `RecordStore` turns the controller's transactions into
changes to texts under keys, with `serialization` for the values. Its `Records` is all that is asked
of the place that keeps those texts. `sqlite` is such a place for a lone controller, and its file is
also the form of a backup. `etcd` is one for a leader with standbys: it writes under `leader_key`,
and speaks through `etcd_gateway`.

A new kind of store is a module beside these two that implements `Records`, and that takes a fence
above all earlier ones when it is opened. `ryu_apps.global_app` chooses the store. One that several
controllers share must refuse the writes of a deposed leader, and needs an election like
`ryu_apps.leader.election`. Remember that a write which has timed out may still be applied.
"""
