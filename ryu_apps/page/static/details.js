// The lists of flows, links, switches and events, and the facts about the one that is chosen.

import { byId, element, setText, showChoices, showEach, showRows } from "./dom.js";
import { hopKey, hopsOf } from "./forwarding.js";
import { concernsFlow, switchesOf } from "./lanes.js";
import { groupBy, sortedBy } from "./lists.js";
import { describeMeasured, measuredSuffix } from "./measured.js";
import { levelOf, loadOf, usageOf } from "./network.js";
import {
  describeBackup,
  describeEvent,
  describeFields,
  describeGaps,
  describeHop,
  describeHost,
  describePaths,
  describeState,
  formatRate,
  formatTime,
  formatUsage,
  plural,
} from "./wording.js";

const MOST_ROWS = 200;
const TABS = ["Flows", "Links", "Switches", "Events"].map((key) => ({ key, label: key }));
const STATE_TONES = new Map([
  ["capacity", "warning"],
  ["signal", "active"],
  ["drain", "active"],
  ["switch", "active"],
  ["pending", "quiet"],
  ["changing", "active"],
  ["done", "good"],
  ["stopped", "bad"],
  ["cut", "bad"],
  ["on backup", "warning"],
  ["rerouted", "warning"],
]);
const LEVEL_TONES = { high: "warning", over: "bad" };

export class Details {
  #tab = "Flows";
  #state = "all";
  #actions;

  /** `actions` are choose(what), seek(time) and changed(). */
  constructor(actions) {
    this.#actions = actions;
    byId("search").oninput = actions.changed;
    byId("chosen").querySelector("button").onclick = () => actions.choose({});
  }

  show(network, scene, chosen, measured) {
    const troubles = new Map(network.switches.map(({ name, trouble }) => [name, trouble]));
    const view = {
      ...this.#actions,
      network,
      scene,
      chosen,
      measured,
      troubleAt: (name) => troubles.get(name),
    };
    const flows = scene.flows.filter((flow) => passesThrough(flow, chosen));
    showChoices(byId("tabs"), TABS, this.#tab, (tab) => {
      this.#tab = tab;
      byId("search").value = "";
      view.changed();
    });
    this.#showStates(this.#tab === "Flows" ? flows : []);
    showFacts(view);
    const inState = (flow) => this.#state === "all" || flow.state === this.#state;
    const lists = {
      Flows: () => [flows.filter(inState), flowRow],
      Links: () => [
        sortedBy(
          network.hops,
          (hop) => !hop.condition,
          (hop) => -usageOf(hop, scene),
        ),
        hopRow,
      ],
      Switches: () => [sortedBy(network.switches, (s) => !s.condition), switchRow],
      Events: () => [scene.events.filter((event) => involves(event, chosen)).reverse(), eventRow],
    };
    showList(...lists[this.#tab](), view);
  }

  #showStates(flows) {
    const inState = groupBy(flows, (flow) => flow.state);
    const states = [...STATE_TONES.keys()].filter((key) => inState.has(key) || key === this.#state);
    const count = (key) => inState.get(key)?.length ?? 0;
    const choices = states.map((key) => ({ key, label: `${key} ${count(key)}` }));
    byId("states").hidden = this.#tab !== "Flows" || !states.length;
    showChoices(
      byId("states"),
      [{ key: "all", label: `all ${flows.length}` }, ...choices],
      this.#state,
      (key) => {
        this.#state = key;
        this.#actions.changed();
      },
    );
  }
}

function showList(items, rowOf, view) {
  const sought = byId("search").value.trim().toLowerCase();
  const matches = ({ title, tag, text }) =>
    [title, tag, text].join(" ").toLowerCase().includes(sought);
  const found = sought ? items.filter((item) => matches(rowOf(item, view))) : items;
  showRows(
    byId("list"),
    found.slice(0, MOST_ROWS).map((item) => rowOf(item, view)),
  );
  const more = found.length - MOST_ROWS;
  setText(
    byId("more"),
    more > 0 ? `${more} more. Filter to find one.` : found.length ? "" : "None.",
  );
}

function passesThrough({ before, after }, chosen) {
  const hops = () => [before, after].flatMap(hopsOf);
  if (chosen.hop) return hops().some((hop) => hopKey(hop) === chosen.hop);
  const isOn = (flow) => flow?.routes[0]?.path[0] === chosen.switch;
  const touches = ({ from, to }) => from === chosen.switch || to === chosen.switch;
  return !chosen.switch || isOn(before) || isOn(after) || hops().some(touches);
}

function involves(event, chosen) {
  if (chosen.flow) return concernsFlow(event, chosen.flow.id);
  return !chosen.switch || switchesOf(event).includes(chosen.switch);
}

function flowRow(flow, { chosen, choose, measured, troubleAt }) {
  const { volume } = flow.after ?? flow.before ?? {};
  const isResting = flow.state === "installed";
  const load = measured.flows.get(flow.id);
  const way = flow.after ? describePaths(flow.after) : "removed";
  const text = describeState(flow, troubleAt) ?? way;
  return {
    key: `flow ${flow.id}`,
    title: flow.id,
    tag: isResting ? (volume === undefined ? "prefix" : formatRate(volume)) : flow.state,
    tone: STATE_TONES.get(flow.state) ?? (load?.exceeds ? "warning" : undefined),
    text: `${text}${measuredSuffix(load)}${load?.exceeds ? ", over its volume" : ""}`,
    chosen: flow.id === chosen.flow?.id,
    choose: () => choose({ flow: flow.id }),
  };
}

const describeLoad = (hop, scene) =>
  `${formatRate(loadOf(hop, scene))} of ${formatRate(hop.capacity)}`;

export function hopRow(hop, { scene, chosen, choose, measured }) {
  const usage = usageOf(hop, scene);
  return {
    key: `hop ${hop.key}`,
    title: describeHop(hop),
    tag: hop.condition ?? formatUsage(usage),
    tone: hop.condition ? toneOf(hop.condition) : LEVEL_TONES[levelOf(usage)],
    text: describeLoad(hop, scene) + measuredSuffix(measured.hops.get(hop.key)),
    chosen: hop.key === chosen.hop,
    choose: () => choose({ hop: hop.key }),
  };
}

export function switchRow({ name, condition, trouble, driver }, { chosen, choose }) {
  return {
    key: `switch ${name}`,
    title: name,
    tag: condition ?? (driver && "ready"),
    tone: condition ? toneOf(condition) : "good",
    text:
      trouble ??
      { agent: "has an agent", hosted: "driven by the controller", pipeline: "runs P4" }[driver],
    chosen: name === chosen.switch,
    choose: () => choose({ switch: name }),
  };
}

const toneOf = (condition) => (condition === "drained" ? "warning" : "bad");

function eventRow(event, { seek }) {
  const words = describeEvent(event);
  const key = JSON.stringify([event.t_ms, event.step, words]);
  return { key, ...words, tag: formatTime(event.t_ms), choose: () => seek(event.t_ms) };
}

function showFacts(view) {
  const [title, facts] = factsOf(view) ?? [];
  byId("chosen").hidden = !facts;
  if (!facts) return;
  setText(byId("chosen").querySelector("h2"), title);
  const known = Object.entries(facts).filter(([, value]) => value);
  showEach(byId("chosen").querySelector("dl"), known.flat(), {
    create: (_, place) => element(place % 2 ? "dd" : "dt"),
    draw: setText,
  });
}

function factsOf(view) {
  const { network, chosen, measured, scene } = view;
  if (chosen.flow) return [chosen.flow.id, flowFacts(chosen.flow, view)];
  const hop = network.hops.find(({ key }) => key === chosen.hop);
  if (hop) {
    const facts = {
      State: hop.condition,
      Id: hop.id,
      Load: describeLoad(hop, scene),
      Measured: describeMeasured(measured.hops.get(hop.key)),
      Latency: formatTime(hop.latency_ms),
    };
    return [describeHop(hop), facts];
  }
  const found = network.switches.find(({ name }) => name === chosen.switch);
  if (!found) return null;
  const { tag, text } = switchRow(found, view);
  const links = network.hops.filter(({ from }) => from === found.name);
  const facts = {
    State: tag && `${tag}: ${text}`,
    "Links to": [...new Set(links.map(({ to }) => to))].join(", "),
    Hosts: found.hosts.map(describeHost).join("\n"),
    Table: found.table && String(found.table),
  };
  return [found.name, facts];
}

function flowFacts(flow, { measured, troubleAt }) {
  const { before, after, done, rules } = flow;
  /** What `words` gives for the flow, or for both of its sides if they differ. */
  const fact = (words, otherwise = "none") => {
    const sides = [before, after].filter(Boolean).map(words);
    const distinct = new Set(sides.map((side) => side || otherwise));
    return sides.some(Boolean) && [...distinct].join(", then ");
  };
  const port = (number) => number && `port ${number}`;
  const paths =
    before === after
      ? { Path: describePaths(after) }
      : { "Old path": describePaths(before), "New path": describePaths(after) };
  return {
    Volume: fact(({ volume }) => volume !== undefined && formatRate(volume)),
    Measured: describeMeasured(measured.flows.get(flow.id)),
    ...paths,
    "Enters by": fact(({ match }) => port(match?.in_port), "any port"),
    Match: fact(({ match }) => describeFields(match), "all packets"),
    "Leaves by": fact(({ egress_port }) => port(egress_port), "the host port"),
    "Leaves with": fact(({ rewrite }) => describeFields(rewrite), "its own headers"),
    Queue: fact(({ queue }) => queue?.toString()),
    Protection: fact(({ protection }) => protection),
    Backup: fact(describeBackup),
    "Unprotected against": describeGaps(flow.gaps),
    Progress: rules && `${done} of ${plural(rules, "rule change")}`,
    Now: describeState(flow, troubleAt) ?? flow.state,
  };
}
