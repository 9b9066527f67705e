description: >
  Every packet must pass the firewall. The new path takes the same switches in the opposite order,
  so a mix of old and new rules would skip it or loop. The planner uses version tags by itself.
topology:
  settle_ms: 10  # quick switches; the default is 100
  links:
    - {a: in, b: left, capacity: 100, latency_ms: 4}
    - {a: left, b: firewall, capacity: 100, latency_ms: 4}
    - {a: firewall, b: right, capacity: 100, latency_ms: 4}
    - {a: right, b: out, capacity: 100, latency_ms: 4}
    - {a: in, b: right, capacity: 100, latency_ms: 2}
    - {a: left, b: out, capacity: 100, latency_ms: 2}
current:
  flows:
    - {id: web, volume: 10, waypoints: [firewall], path: [in, left, firewall, right, out]}
target:
  flows:
    - {id: web, volume: 10, waypoints: [firewall], path: [in, right, firewall, left, out]}
