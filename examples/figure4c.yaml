# Figure 4c of the ez-Segway paper, rebuilt from its text: two InLoop segments, at s3 and s5.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s0, b: s1, capacity: 10, latency_ms: 5}
    - {a: s0, b: s7, capacity: 10, latency_ms: 5}
    - {a: s1, b: s2, capacity: 10, latency_ms: 5}
    - {a: s1, b: s8, capacity: 10, latency_ms: 5}
    - {a: s1, b: s9, capacity: 10, latency_ms: 5}
    - {a: s2, b: s3, capacity: 10, latency_ms: 5}
    - {a: s2, b: s8, capacity: 10, latency_ms: 5}
    - {a: s3, b: s4, capacity: 10, latency_ms: 5}
    - {a: s3, b: s7, capacity: 10, latency_ms: 5}
    - {a: s4, b: s5, capacity: 10, latency_ms: 5}
    - {a: s4, b: s6, capacity: 10, latency_ms: 5}
    - {a: s4, b: s10, capacity: 10, latency_ms: 5}
    - {a: s5, b: s6, capacity: 10, latency_ms: 5}
    - {a: s5, b: s9, capacity: 10, latency_ms: 5}
    - {a: s5, b: s10, capacity: 10, latency_ms: 5}
current:
  flows:
    - {id: flow, volume: 5, path: [s0, s1, s2, s3, s4, s5, s6]}
target:
  flows:
    - {id: flow, volume: 5, path: [s0, s7, s3, s2, s8, s1, s9, s5, s10, s4, s6]}
