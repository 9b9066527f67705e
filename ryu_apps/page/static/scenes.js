// A scene is the network at one moment: {time, loads, flows, messages, waits, events}.
// Each of its flows is {id, before, after, forwarding, state, wait, gaps}.

import { Forwarding, addLoads, hopKey, withHops } from "./forwarding.js";
import { groupBy, least, sortedBy, sum } from "./lists.js";

const linksById = (topology) => new Map(topology?.links.map((link) => [link.id, link]));

/** The network with what is installed, from GET /flows. */
export function restingScene({ flows = [], prefixes = [], conditions = {} }, topology) {
  const links = linksById(topology);
  const loads = new Map();
  const named = Object.entries({
    cut: conditions.cut,
    changing: Object.keys(conditions.changing ?? {}),
    "on backup": conditions.on_backup,
    rerouted: conditions.rerouted,
  }).map(([state, ids]) => [state, new Set(ids)]);
  const gaps = groupBy(conditions.unprotected ?? [], (gap) => gap.flow);
  const states = [...flows, ...prefixes].map((listed) => {
    const flow = withHops(listed, links);
    const id = flow.id ?? flow.prefix;
    const forwarding = new Forwarding(flow, flow);
    addLoads(loads, forwarding.loads);
    const [state] = named.find(([, ids]) => ids.has(id)) ?? ["installed"];
    return { id, before: flow, after: flow, forwarding, state, gaps: gaps.get(id) };
  });
  return { loads, flows: states, messages: [], waits: [], events: [] };
}

// Where a flow waits for several things at once, the first of these is the one to tell.
const URGENCY = ["capacity", "GoodToMove", "switch", "drain", "Removing"];
const urgencyOf = (wait) => URGENCY.indexOf(wait.message ?? wait.cause);

const lastsAt = (time) => (event) => event.t_ms <= time && time < (event.until_ms ?? Infinity);

/** An update's timeline, from which the scene at any time follows. */
export class Replay {
  #links;
  #played = 0;
  #time = Infinity;
  #run; // {first, loads, flows}: an update that was interrupted has several runs

  /** `update` is as GET /updates/{id} describes it, with its `timeline`. */
  constructor(update, topology) {
    this.#links = linksById(topology);
    this.events = update.timeline;
    this.isOver = update.status !== "running";
    const starts = this.events.filter((event) => event.kind === "start");
    this.duration = Math.max(...starts.map((start) => start.until_ms), update.completion_ms ?? 0);
    const moments = new Set(this.events.map((event) => event.t_ms)).add(this.duration);
    this.moments = sortedBy(moments, (ms) => ms);
    this.stepsOmitted = sum(this.events, (event) => event.steps_omitted);
  }

  sceneAt(time) {
    if (time < this.#time) this.#played = 0;
    this.#time = time;
    while (this.events[this.#played]?.t_ms <= time) this.#play(this.#played++);

    const hasEnded = this.isOver && time >= this.duration;
    const lasting = hasEnded ? [] : this.events.slice(this.#run.first, this.#played);
    const byKind = groupBy(lasting.filter(lastsAt(time)), (event) => event.kind);
    const messages = byKind.get("message") ?? [];
    const waits = byKind.get("wait") ?? [];
    const byFlow = groupBy(waits, (wait) => wait.flow);
    const flows = [...this.#run.flows.values()].map((flow) => {
      if (flow.done >= flow.rules) return { ...flow, state: "done" };
      const wait = least(byFlow.get(flow.id) ?? [], urgencyOf);
      return { ...flow, wait, state: hasEnded ? "stopped" : (wait?.cause ?? "pending") };
    });
    const events = this.events.slice(0, this.#played);
    return { time, loads: this.#run.loads, flows, messages, waits, events };
  }

  #play(place) {
    const event = this.events[place];
    if (event.kind === "start") this.#run = { first: place, ...startOf(event, this.#links) };
    if (event.kind !== "rule") return;
    const { loads, flows } = this.#run;
    const flow = flows.get(event.flow);
    const isLastOfStep = this.events[place + 1]?.step !== event.step;
    addLoads(loads, flow.forwarding.loads, -1);
    flow.forwarding.apply(event, isLastOfStep);
    addLoads(loads, flow.forwarding.loads);
    if (isLastOfStep) flow.done += 1;
  }
}

function startOf({ loads, changes }, links) {
  const flows = changes.map(({ flow: id, rules, ...sides }) => {
    const [before, after] = [withHops(sides.before, links), withHops(sides.after, links)];
    return { id, before, after, rules, done: 0, forwarding: new Forwarding(before, after) };
  });
  flows.sort((a, b) => compareNames(a.id, b.id));
  return {
    loads: new Map(loads.map((hop) => [hopKey(hop), hop.load])),
    flows: new Map(flows.map((flow) => [flow.id, flow])),
  };
}

/** Puts s2 before s10. */
export const compareNames = new Intl.Collator("en", { numeric: true }).compare;
