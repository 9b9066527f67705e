# Figure 4b of the ez-Segway paper, rebuilt from its text: s1 and s2 change places.
# The InLoop segment at s2 must wait for the segment at s1.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s0, b: s4, capacity: 10, latency_ms: 5}
    - {a: s0, b: s8, capacity: 10, latency_ms: 5}
    - {a: s1, b: s2, capacity: 10, latency_ms: 5}
    - {a: s1, b: s4, capacity: 10, latency_ms: 5}
    - {a: s1, b: s5, capacity: 10, latency_ms: 5}
    - {a: s1, b: s7, capacity: 10, latency_ms: 5}
    - {a: s2, b: s5, capacity: 10, latency_ms: 5}
    - {a: s2, b: s6, capacity: 10, latency_ms: 5}
    - {a: s2, b: s8, capacity: 10, latency_ms: 5}
    - {a: s3, b: s6, capacity: 10, latency_ms: 5}
    - {a: s3, b: s7, capacity: 10, latency_ms: 5}
current:
  flows:
    - {id: flow, volume: 5, path: [s0, s4, s1, s5, s2, s6, s3]}
target:
  flows:
    - {id: flow, volume: 5, path: [s0, s8, s2, s1, s7, s3]}
