# A multicast tree changes: `east` and `north` stay and get a quicker path, `west` stays where it
# is, `south` leaves and `annex` joins. Those that stay get each packet once, and in order.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: source, b: west, capacity: 10, latency_ms: 2}
    - {a: source, b: far, capacity: 10, latency_ms: 20}
    - {a: far, b: east, capacity: 10, latency_ms: 20}
    - {a: far, b: south, capacity: 10, latency_ms: 2}
    - {a: source, b: near, capacity: 10, latency_ms: 1}
    - {a: near, b: east, capacity: 10, latency_ms: 1}
    - {a: near, b: annex, capacity: 10, latency_ms: 1}
    - {a: east, b: north, capacity: 10, latency_ms: 2}
options: {guarantee: in-order}
current:
  flows:
    - id: video
      volume: 2
      tree:
        - [source, west]
        - [source, far, south]
        - [source, far, east]
        - [source, far, east, north]
target:
  flows:
    - id: video
      volume: 2
      tree:
        - [source, west]
        - [source, near, annex]
        - [source, near, east]
        - [source, near, east, north]
