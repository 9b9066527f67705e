# Figure 2 of the ez-Segway paper, rebuilt from its text: a deadlock that segments solve.
# Neither red nor blue can move as a whole, but each can move one of its halves.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s1, b: s2, capacity: 10, latency_ms: 5}
    - {a: s2, b: s3, capacity: 10, latency_ms: 5}
    - {a: s2, b: s6, capacity: 10, latency_ms: 5}
    - {a: s3, b: s4, capacity: 10, latency_ms: 5}
    - {a: s3, b: s6, capacity: 10, latency_ms: 5}
    - {a: s3, b: s7, capacity: 10, latency_ms: 5}
    - {a: s4, b: s5, capacity: 10, latency_ms: 5}
    - {a: s4, b: s7, capacity: 10, latency_ms: 5}
current:
  flows:
    - {id: red, volume: 5, path: [s2, s3, s7, s4, s5]}
    - {id: green, volume: 5, path: [s2, s3, s4]}
    - {id: blue, volume: 5, path: [s1, s2, s6, s3, s4]}
target:
  flows:
    - {id: red, volume: 5, path: [s2, s6, s3, s4, s5]}
    - {id: green, volume: 5, path: [s2, s3, s4]}
    - {id: blue, volume: 5, path: [s1, s2, s3, s7, s4]}
