"""The Ryu app on a switch's own CPU, and all that the global app shares with it.

`app` makes an AgentStation of the core, and `runtime` feeds it datagrams and time. `openflow` turns
its actions into OpenFlow 1.3, and the switch's replies into events. `launcher` starts apps on Ryu
or os-ken, whose differences `ryu_compat` hides. This is pure Python, and loads no planner.
"""
