from ezsegway_core.model.scenario import read_scenario


def _scenario(target):
    links = [("a", "b", 2), ("b", "d", 2), ("a", "c", 30), ("c", "d", 30), ("b", "c", 40)]
    topology = {
        "controller": "a",
        "links": [{"a": a, "b": b, "capacity": 2, "latency_ms": ms} for a, b, ms in links],
    }
    return read_scenario({"topology": topology, "target": target}).wired()


def flows(**specs):
    """A configuration on SQUARE. A flow is a path such as "abd", or the keys of the file format."""
    specs = {name: {"path": list(s)} if isinstance(s, str) else s for name, s in specs.items()}
    return _scenario({"flows": [{"id": n, "volume": 1, **s} for n, s in specs.items()]}).target


SQUARE = _scenario({"flows": []}).topology


def output(switch, towards):
    return f"output:{SQUARE.port(switch, towards)}"


def plant(lab, switch, actions, match="ip"):
    """Overrides the switch's own rules."""
    lab.ofctl(switch, "add-flow", f"priority=50000,{match},actions={actions}")
