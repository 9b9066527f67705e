"""A scenario that uses every key of the file format, and ways to damage documents."""

import copy


def full_scenario():
    def link(a, b, **more):
        return {"a": a, "b": b, "capacity": 10, "latency_ms": 2, **more}

    first = {"name": "s1", "dpid": "0x1a", "host_port": 9, "agent": "192.0.2.1:6700"}
    return {
        "version": 1,
        "description": "Every key",
        "topology": {
            "controller": "s2",
            "tags": [3000, 3999],
            "settle_ms": 4,
            "queue_ms": 1,
            "switches": [{**first, "table_size": 100, "rules_per_second": 50}, "s2"],
            "links": [
                link("s1", "s2", a_port=1, b_port=1, queue_ms=3, weight=2),
                link("s2", "s3", capacity="2.5 Gbit/s"),
                link("s1", "s3"),
                link("s3", "s4"),
            ],
        },
        "current": {
            "flows": [{"id": "red", "volume": 5, "path": ["s1", "s2", "s3"]}],
            "prefixes": [{"prefix": "10.1.0.0/16", "next": {"s1": "s2", "s2": "s2"}}],
        },
        "target": {
            "flows": [
                {
                    "id": "red",
                    "volume": 2.5,
                    "path": ["s1", "s3"],
                    "match": {"ipv4_dst": "10.0.0.0/8", "ip_proto": 6, "tcp_dst": "0x50"},
                    "waypoints": ["s3"],
                    "priority": 7,
                    "splittable": False,
                    "egress_port": 4,
                },
                {
                    "id": "blue",
                    "volume": "100k",
                    "paths": [{"path": ["s1", "s3"], "weight": 0.5}, ["s1", "s2", "s3"]],
                },
                {"id": "video", "volume": 1, "tree": [["s1", "s2"], ["s1", "s3", "s4"]]},
                {"id": "any", "volume": 1, "source": "s1", "destination": "s4"},
            ]
        },
        "options": {"guarantee": ["lossless"], "splitting": False, "search_seconds": 2},
    }


def places(value, place=()):
    yield place
    if isinstance(value, (dict, list)):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*place, key))


def with_value(document, place, value):
    root = parent = [copy.deepcopy(document)]
    *way, last = (0, *place)
    for key in way:
        parent = parent[key]
    parent[last] = value
    return root[0]


_SPLINTERS = (
    *(bytes([byte]) for byte in b"\0\n\t \"'[]{}<>,;:&*!#-.\\/\xff\xc3"),
    *(b"\\ud800", b"9" * 5000, b"1e999", b"NaN", b"-1", b"&a ", b"*a", b"<<: ", b"!!set ", b"%"),
    *(b"[" * 2000, b"? ", b"---\n", b"\xef\xbb\xbf", "\u00b2\u0663".encode(), b"&#xD800;"),
)


def damaged(data, random):
    """`data` after a few cuts, repeats and insertions."""
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(data) + 1)
        end = start + random.choice((0, 0, 1, 1, 3, 20))
        elsewhere = random.randrange(len(data) + 1)
        middle = random.choice((b"", random.choice(_SPLINTERS), data[elsewhere : elsewhere + 12]))
        data = data[:start] + middle + data[end:]
    return data
