description: >
  One link's weight rises, and the shortest paths to two prefixes follow it. If b turned before c
  has, the two would send packets back and forth.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: a, b: b, capacity: 1000, latency_ms: 2, weight: 1}
    - {a: b, b: c, capacity: 1000, latency_ms: 4, weight: 1}
    - {a: c, b: d, capacity: 1000, latency_ms: 3, weight: 1}
    - {a: d, b: e, capacity: 1000, latency_ms: 2, weight: 1}
    - {a: e, b: a, capacity: 1000, latency_ms: 5, weight: 4}
current:
  prefixes:
    - {prefix: 10.1.0.0/16, egress: a}
    - {prefix: "2001:db8:5::/48", egress: e}
target:
  prefixes:
    - {prefix: 10.1.0.0/16, egress: a}
    - {prefix: "2001:db8:5::/48", egress: e}
  weights: [{a: a, b: b, weight: 20}]
options: {guarantee: destination-based}
