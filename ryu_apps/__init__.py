"""The Ryu apps for the controller's machine: `global_app`, and those that may run beside it.

`global_app` puts four parts together. `rest` takes requests, `workers` read and plan them in other
processes, `leader` hosts the core's controller, and `store` keeps its state. `page` is the web
page. `discovery_app` finds the topology, and `espres_app` offers the flow-mod queue to other apps.

All of it shares one eventlet loop, so long work goes to a worker or is cut up by `time_slicing`.
"""
