# Google's B4, as evaluated in the ez-Segway paper (Nguyen, Chiesa, Canini, SOSR 2017).
# The sites and latencies are the authors' figures (thanh-nguyen-dang/ez-segway, Apache-2.0).
switches:
  - s1  # Hong Kong
  - s2  # Taipei
  - s3  # The Dalles
  - s4  # Lenoir
  - s5  # Bluffs
  - s6  # Mayes
  - s7  # Douglas
  - s8  # Berkeley
  - s9  # Dublin
  - s10  # Belgium (near Mons)
  - s11  # Netherlands (near Emden)
  - s12  # Finland
links:
  - {a: s1, b: s2, capacity: 1G, latency_ms: 3.98}
  - {a: s1, b: s3, capacity: 1G, latency_ms: 52.1}
  - {a: s2, b: s5, capacity: 1G, latency_ms: 57.33}
  - {a: s3, b: s4, capacity: 1G, latency_ms: 16}
  - {a: s3, b: s6, capacity: 1G, latency_ms: 13.93}
  - {a: s4, b: s5, capacity: 1G, latency_ms: 5.77}
  - {a: s4, b: s7, capacity: 1G, latency_ms: 14.74}
  - {a: s4, b: s8, capacity: 1G, latency_ms: 2.39}
  - {a: s5, b: s6, capacity: 1G, latency_ms: 7.44}
  - {a: s6, b: s7, capacity: 1G, latency_ms: 10.82}
  - {a: s6, b: s8, capacity: 1G, latency_ms: 8.89}
  - {a: s7, b: s8, capacity: 1G, latency_ms: 17.01}
  - {a: s7, b: s11, capacity: 1G, latency_ms: 41.82}
  - {a: s8, b: s10, capacity: 1G, latency_ms: 33.95}
  - {a: s9, b: s10, capacity: 1G, latency_ms: 4.76}
  - {a: s9, b: s11, capacity: 1G, latency_ms: 5.07}
  - {a: s10, b: s11, capacity: 1G, latency_ms: 1.87}
  - {a: s10, b: s12, capacity: 1G, latency_ms: 9.61}
  - {a: s11, b: s12, capacity: 1G, latency_ms: 7.86}
