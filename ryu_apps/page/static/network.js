// The switches and the two directions of each link, with what is wrong with them.

import { pairKey } from "./forwarding.js";

/** From GET /topology and GET /status. Without a status, only drains are known. */
export function networkOf(topology, status) {
  const reports = d3.index(status?.switches ?? [], (report) => report.name);
  const down = new Set(status?.links?.filter((l) => !l.up).map(({ a, b }) => pairKey(a, b)));
  const switches = (topology?.switches ?? []).map(({ name, drained, latitude, longitude }) => {
    const { trouble, driver } = reports.get(name) ?? {};
    const condition = trouble ? "not ready" : drained ? "drained" : null;
    return { name, driver, trouble, condition, latitude, longitude };
  });
  const hops = (topology?.links ?? []).flatMap(({ a, b, capacity, latency_ms, drained }) => {
    const condition = down.has(pairKey(a, b)) ? "down" : drained ? "drained" : null;
    const link = { capacity, latency_ms, condition };
    return [
      { ...link, key: pairKey(a, b), from: a, to: b, isForward: true },
      { ...link, key: pairKey(b, a), from: b, to: a, isForward: false },
    ];
  });
  return { switches, hops };
}

export function withoutConditions({ switches, hops }) {
  const plain = (part) => ({ ...part, condition: null });
  return { switches: switches.map(plain), hops: hops.map(plain) };
}

/** In Mbit/s, without the dust that adding and subtracting fractions leaves. */
export const loadOf = (hop, scene) => Math.max(0, +(scene.loads.get(hop.key) ?? 0).toFixed(6));

export const usageOf = (hop, scene) => (hop.capacity ? loadOf(hop, scene) / hop.capacity : 0);

export function levelOf(usage) {
  if (usage > 1.000001) return "over";
  return usage >= 0.75 ? "high" : usage > 0 ? "low" : "idle";
}
