from dataclasses import replace


def on_pipelines(topology):
    topology = topology.wired()
    switches = {
        name: replace(switch, pipeline=(f"192.0.2.{number}", 6700), settle_ms=0)
        for number, (name, switch) in enumerate(topology.switches.items(), 1)
    }
    return replace(topology, switches=switches)
