# The same move as in lossless.yaml, but the flow fills v->t, as it does in the paper.
# Part of it waits on the way through x, which makes the slack that the rest needs.
# With `detours: false` the update is impossible.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s, b: u, capacity: 1G, latency_ms: 1}
    - {a: u, b: w, capacity: 1G, latency_ms: 11}
    - {a: w, b: v, capacity: 1G, latency_ms: 10}
    - {a: u, b: v, capacity: 1G, latency_ms: 1}
    - {a: v, b: t, capacity: 1G, latency_ms: 1}
    - {a: v, b: x, capacity: 500, latency_ms: 3}
    - {a: x, b: t, capacity: 500, latency_ms: 3}
current:
  flows:
    - {id: video, volume: 1G, path: [s, u, w, v, t]}
target:
  flows:
    - {id: video, volume: 1G, path: [s, u, v, t]}
options:
  guarantee: lossless
