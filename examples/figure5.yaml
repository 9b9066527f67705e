# Figure 5 of the ez-Segway paper, rebuilt from its text: priorities avoid a deadlock.
# Red and green could both go first, but only red frees enough for blue.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s2, b: s3, capacity: 10, latency_ms: 5}
    - {a: s2, b: s6, capacity: 10, latency_ms: 5}
    - {a: s3, b: s6, capacity: 10, latency_ms: 5}
current:
  flows:
    - {id: green, volume: 3, path: [s2, s3]}
    - {id: red, volume: 4, path: [s2, s3]}
    - {id: blue, volume: 4, path: [s2, s6, s3]}
    - {id: black, volume: 3, path: [s2, s3]}
target:
  flows:
    - {id: green, volume: 3, path: [s2, s6, s3]}
    - {id: red, volume: 4, path: [s2, s6, s3]}
    - {id: blue, volume: 4, path: [s2, s3]}
    - {id: black, volume: 3, path: [s2, s3]}
