# Figure 1 of the paper on lossless flow migration by Foerster, Vanbever and Wattenhofer.
# The flow moves to a path that is 20 ms faster, so for 20 ms its old and its new packets both
# enter v->t. The paper fills that link; here a quarter is free, so the flow can move in four
# steps. Leave out the guarantee to see the buffer that the move would need otherwise.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: s, b: u, capacity: 1G, latency_ms: 1}
    - {a: u, b: w, capacity: 1G, latency_ms: 11}
    - {a: w, b: v, capacity: 1G, latency_ms: 10}
    - {a: u, b: v, capacity: 1G, latency_ms: 1}
    - {a: v, b: t, capacity: 1G, latency_ms: 1}
current:
  flows:
    - {id: video, volume: 750, path: [s, u, w, v, t]}
target:
  flows:
    - {id: video, volume: 750, path: [s, u, v, t]}
options:
  guarantee: lossless
