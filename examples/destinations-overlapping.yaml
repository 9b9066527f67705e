description: >
  Figure 3 of Mahajan and Wattenhofer. Each switch delivers its own prefix, and one shorter prefix
  takes all else around the ring, first clockwise and then against it. Whichever of its three rules
  changed first would close a loop, so helper rules go in between.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: a, b: b, capacity: 1000, latency_ms: 3}
    - {a: b, b: c, capacity: 1000, latency_ms: 3}
    - {a: c, b: a, capacity: 1000, latency_ms: 3}
current:
  prefixes:
    - {prefix: 10.0.0.0/22, next: {a: b, b: c, c: a}}
    - {prefix: 10.0.0.0/24, next: {a: a}}
    - {prefix: 10.0.1.0/24, next: {b: b}}
    - {prefix: 10.0.2.0/23, next: {c: c}}
target:
  prefixes:
    - {prefix: 10.0.0.0/22, next: {a: c, b: a, c: b}}
    - {prefix: 10.0.0.0/24, next: {a: a}}
    - {prefix: 10.0.1.0/24, next: {b: b}}
    - {prefix: 10.0.2.0/23, next: {c: c}}
options: {guarantee: destination-based}
