// Where one flow's traffic goes, from its paths and then from the rule changes of an update.

/** A key for two names, whatever characters they hold. */
export const pairKey = (a, b) => JSON.stringify([a, b]);

/** A flow's weighted paths. A prefix has none. */
export function routesOf(flow) {
  const paths = flow?.tree ?? (flow?.path ? [flow.path] : []);
  return flow?.paths ?? paths.map((path) => ({ path, weight: 1 }));
}

/** The hops, as [from, to], that a flow or a prefix uses while nothing changes. */
export function hopsOf(flow) {
  if (flow?.next) return Object.entries(flow.next).filter(([from, to]) => from !== to);
  return routesOf(flow).flatMap(({ path }) => d3.pairs(path));
}

export function addLoads(total, loads, sign = 1) {
  for (const [hop, load] of loads) total.set(hop, (total.get(hop) ?? 0) + sign * load);
}

export class Forwarding {
  #rules = new Map(); // by switch and version: {copy, branches: [{hop, weight, tag}]}
  #ingress;
  #finalIngress;
  #volume;
  #versions = []; // an ingress tells of its versions one by one, but changes in one step

  /** Starts as `before`. Either side is null for a flow that comes or goes. */
  constructor(before, after) {
    this.#finalIngress = routesOf(after)[0]?.path[0];
    this.#ingress = routesOf(before)[0]?.path[0] ?? this.#finalIngress;
    this.#volume = before?.volume ?? 0;
    for (const [at, hop] of Object.entries(before?.next ?? {})) this.#add(at, 0, { hop });
    for (const { path, weight, tag = 0 } of routesOf(before)) {
      for (const [place, [at, hop]] of d3.pairs(path).entries()) {
        this.#add(at, place ? tag : 0, { hop, weight, tag }, Boolean(before.tree));
      }
    }
    this.#follow();
  }

  #add(at, version, { hop, weight = 1, tag = 0 }, copy = false) {
    const key = pairKey(at, version);
    if (!this.#rules.has(key)) this.#rules.set(key, { copy, branches: [] });
    const { branches } = this.#rules.get(key);
    const same = branches.find((branch) => branch.hop === hop && branch.tag === tag);
    if (same) same.weight += weight;
    else branches.push({ hop, weight, tag });
  }

  /** Takes a timeline's `rule` event. The change takes effect with its step's last event. */
  apply(event, isLastOfStep) {
    const tag = event.version ?? 0;
    const hops = Object.entries(event.next);
    this.#versions.push(...hops.map(([hop, weight]) => ({ hop, weight, tag })));
    if (!isLastOfStep) return;
    const branches = this.#versions.splice(0);
    const version = event.versions ? 0 : tag;
    this.#rules.set(pairKey(event.switch, version), { copy: event.copy, branches });
    if (event.switch === this.#finalIngress && !version && branches.length) {
      this.#ingress = event.switch;
    }
    this.#volume = event.volume ?? this.#volume;
    this.#follow();
  }

  /** Sets `loads`: Mbit/s for each hop in use. Prefixes have hops, but no known volume. */
  #follow() {
    this.loads = new Map();
    if (this.#ingress !== undefined) return this.#send(this.#ingress, 0, this.#volume, []);
    for (const [key, { branches }] of this.#rules) {
      for (const { hop } of branches) this.loads.set(pairKey(JSON.parse(key)[0], hop), 0);
    }
  }

  #send(at, version, volume, trail) {
    const key = pairKey(at, version);
    if (!this.#rules.has(key) || trail.includes(key)) return;
    const { copy, branches } = this.#rules.get(key);
    const weights = d3.sum(branches, (branch) => branch.weight);
    for (const { hop, weight, tag } of branches.filter((branch) => branch.hop !== at)) {
      const share = copy ? volume : (volume * weight) / weights;
      addLoads(this.loads, [[pairKey(at, hop), share]]);
      this.#send(hop, tag, share, [...trail, key]);
    }
  }
}
