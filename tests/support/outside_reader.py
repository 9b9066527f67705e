"""Replays `ezsegway simulate --json` as an outside program would. It imports nothing of ours."""

from collections import Counter, defaultdict

TOLERANCE = 1e-6


class UnsafeError(AssertionError):
    pass


def _require(holds, *what):
    if not holds:
        raise UnsafeError(*what)


def _paths(flow):
    paths = flow.get("paths") or [{"path": flow["path"]}]
    return [(tuple(each["path"]), each.get("weight", 1)) for each in paths]


def _loads(ways):
    loads = Counter()
    for path, amount in ways:
        for hop in zip(path, path[1:]):
            loads[hop] += amount
    return loads


def _stated(flow):
    total = sum(weight for _, weight in _paths(flow))
    return [(path, flow["volume"] * weight / total) for path, weight in _paths(flow)]


class _Flow:
    def __init__(self, old, new):
        self.old, self.new = old, new
        self.sides = [side for side in (old, new) if side]
        self.ingress = _paths(self.sides[0])[0][0][0]
        self.volume = old["volume"] if old else 0
        self.versions = {"0": 1}
        self.rules = defaultdict(Counter)
        self.is_as_stated = bool(old)  # until an event touches the rules that `current` gave it
        for path, weight in _paths(old) if old else ():
            for switch, hop in zip(path, path[1:] + path[-1:]):
                self.rules[switch, "0"][hop] += weight

    def apply(self, event):
        key = event["switch"], str(event.get("version", 0))
        if event["next"]:
            self.rules[key] = event["next"]
        else:
            _require(self.rules.pop(key, None), "removes no rule", event)
        if event["switch"] == self.ingress:
            self.versions = event["versions"] if "version" in event else self.versions
            self.volume = event.get("volume", self.volume)
        turns = event["switch"] == self.ingress and "0" not in self.versions
        self.is_as_stated &= key[1] != "0" and not turns

    def ways(self):
        if self.is_as_stated:
            return _stated({**self.old, "volume": self.volume})
        if not any(switch == self.ingress for switch, _ in self.rules):
            _require(not self.volume and len(self.sides) == 1, "black hole at the ingress")
            return []
        total = sum(self.versions.values())
        _require(total, "no version is in use")
        return [
            way
            for version, weight in self.versions.items()
            for way in self._walk((self.ingress,), version, self.volume * weight / total)
        ]

    def _walk(self, path, version, amount):
        hops = self.rules.get((path[-1], version))
        _require(hops, "black hole", path, version)
        for hop, weight in hops.items():
            part = amount * weight / sum(hops.values())
            if hop == path[-1]:
                _require(any(_serves(path, side) for side in self.sides), "astray", path)
                yield path, part
            else:
                _require(hop not in path, "loop", path, hop)
                yield from self._walk((*path, hop), version, part)

    def check_end(self):
        ways = self.ways()
        found, wanted = _loads(ways), _loads(_stated(self.new) if self.new else [])
        _require(found.keys() == wanted.keys(), "ends on other links", found, wanted)
        _require(all(abs(found[hop] - wanted[hop]) < TOLERANCE for hop in found), found, wanted)
        _require(self.volume == (self.new["volume"] if self.new else 0), "volume", self.volume)
        used = {switch for path, _ in ways for switch in path}
        left = [key for key in self.rules if key[0] not in used or key[1] not in self.versions]
        _require(not left, "left over", left)


def _serves(path, flow):
    ahead = iter(path)
    is_egress = path[-1] == _paths(flow)[0][0][-1]
    return is_egress and all(waypoint in ahead for waypoint in flow.get("waypoints", ()))


def replay(scenario, output):
    """Raises UnsafeError unless the network is safe after each event, and ends as the target."""
    capacity = {}
    for link in scenario["topology"]["links"]:
        capacity[link["a"], link["b"]] = capacity[link["b"], link["a"]] = link["capacity"]
    old, new = ({f["id"]: f for f in scenario[side]["flows"]} for side in ("current", "target"))
    flows = {name: _Flow(old.get(name), new.get(name)) for name in {**old, **new}}
    ways = {name: flow.ways() for name, flow in flows.items()}
    times = [event["t_ms"] for event in output["trace"]]
    _require(times == sorted(times), "out of order")
    for event in output["trace"]:
        flows[event["flow"]].apply(event)
        ways[event["flow"]] = flows[event["flow"]].ways()
        for hop, load in _loads(way for own in ways.values() for way in own).items():
            _require(load <= capacity[hop] + TOLERANCE, "overload", hop, load, event)
    for flow in flows.values():
        flow.check_end()
