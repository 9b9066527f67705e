# A flow leaves two slow detours for quicker ones. Without the guarantee, packets on the new path
# overtake those still on the old one. Try in_order_method: sequential, or parallel.
topology:
  settle_ms: 10  # quick switches; the default is 100
  controller: s3  # near both meeting points, so that it also works without agents
  links:
    - {a: s1, b: slow1, capacity: 10, latency_ms: 20}
    - {a: slow1, b: s2, capacity: 10, latency_ms: 20}
    - {a: s1, b: fast1, capacity: 10, latency_ms: 1}
    - {a: fast1, b: s2, capacity: 10, latency_ms: 1}
    - {a: s2, b: s3, capacity: 10, latency_ms: 1}
    - {a: s3, b: slow2, capacity: 10, latency_ms: 15}
    - {a: slow2, b: s4, capacity: 10, latency_ms: 15}
    - {a: s3, b: s4, capacity: 10, latency_ms: 1}
options: {guarantee: in-order, in_order_method: clearance}
current:
  flows:
    - {id: voice, volume: 2, path: [s1, slow1, s2, s3, slow2, s4]}
target:
  flows:
    - {id: voice, volume: 2, path: [s1, fast1, s2, s3, s4]}
