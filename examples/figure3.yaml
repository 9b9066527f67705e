# Figure 3 of the ez-Segway paper, rebuilt from its text: a deadlock that splitting solves.
# Red and blue swap paths, and each path has room for half of one of them.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s1, b: s2, capacity: 10, latency_ms: 5}
    - {a: s2, b: s3, capacity: 10, latency_ms: 5}
    - {a: s2, b: s6, capacity: 10, latency_ms: 5}
    - {a: s3, b: s6, capacity: 10, latency_ms: 5}
current:
  flows:
    - {id: red, volume: 4, path: [s1, s2, s3]}
    - {id: green, volume: 4, path: [s2, s3]}
    - {id: blue, volume: 4, path: [s1, s2, s6, s3]}
    - {id: black, volume: 4, path: [s2, s6, s3]}
target:
  flows:
    - {id: red, volume: 4, path: [s1, s2, s6, s3]}
    - {id: green, volume: 4, path: [s2, s3]}
    - {id: blue, volume: 4, path: [s1, s2, s3]}
    - {id: black, volume: 4, path: [s2, s6, s3]}
