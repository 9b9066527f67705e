// Puts the API's data into words.

import { branchesOf } from "./forwarding.js";
import { sum } from "./lists.js";

const RATE_UNITS = ["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s", "Pbit/s"];
const VLAN_PRESENT = 0x1000;
const PURPOSES = {
  reroute: "around a failure",
  return: "back after a failure",
  backup: "new backups",
};

export const plural = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : noun.endsWith("ch") ? "es" : "s"}`;

export function formatRate(mbit) {
  const bits = Number((mbit * 1e6).toPrecision(3));
  const power = Math.max(
    RATE_UNITS.findLastIndex((_, place) => bits >= 1000 ** place),
    0,
  );
  return `${Number((bits / 1000 ** power).toPrecision(3))} ${RATE_UNITS[power]}`;
}

export const formatTime = (ms) => (ms < 1e3 ? `${ms.toFixed(1)} ms` : `${(ms / 1e3).toFixed(2)} s`);

export function formatUsage(usage) {
  return usage > 0 && usage < 0.005 ? "<1%" : `${Math.round(usage * 100)}%`;
}

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export const statusWords = (status) => status.replaceAll("_", " ");

/** A switch, with the link to it where that is one of several. */
const reached = ({ to, link }) => (link === undefined ? to : `${to} (${link})`);

export const describeHop = (hop, joint = "→") => `${hop.from} ${joint} ${reached(hop)}`;

export function describeHost({ name, ip, port }) {
  return `${name}: ${ip}${port ? ` on port ${port}` : ""}`;
}

export function describePaths(flow) {
  if (!flow) return "none";
  if (flow.next) {
    const ends = Object.keys(flow.next).filter((at) => flow.next[at] === at);
    const hops = flow.hops.map((hop) => describeHop(hop));
    return [...hops, ...ends.map((at) => `${at} delivers`)].join(", ");
  }
  const total = sum(flow.routes, (route) => route.weight);
  const share = (weight) => (flow.paths?.length > 1 ? ` (${formatUsage(weight / total)})` : "");
  const words = ({ path, hops, weight }) => {
    const stops = [flow.source, path[0], ...hops.map(reached), flow.destination];
    return stops.filter((stop) => stop !== undefined).join(" → ") + share(weight);
  };
  return flow.routes.map(words).join("\n");
}

export function describeBackup({ backup_path, backup_links, backup_tree }) {
  const paths = backup_tree ?? (backup_path ? [backup_path] : []);
  const over = backup_links ? ` (over ${backup_links.join(", ")})` : "";
  return paths.map((path) => path.join(" → ") + over).join("\n");
}

/** The entries of `conditions.unprotected` for one flow. */
export function describeGaps(gaps = []) {
  const words = ({ link: [from, to, link], reason }) =>
    `${describeHop({ from, to, link }, "–")}, as ${reason}`;
  return gaps.map(words).join("\n");
}

/** A match or a rewrite. The port is told apart from the headers. */
export function describeFields(fields = {}) {
  const words = ([name, value]) => {
    if (name === "vlan_vid" && !Array.isArray(value)) {
      return value ? `VLAN ${value & ~VLAN_PRESENT}` : "no VLAN tag";
    }
    const shown = name === "eth_type" ? `0x${value.toString(16).padStart(4, "0")}` : value;
    return `${name} ${[shown].flat().join("/")}`;
  };
  const headers = Object.entries(fields).filter(([name]) => name !== "in_port");
  return headers.map(words).join(", ");
}

/** Why a flow of a scene is not done. `troubleAt` gives the reason a switch is not ready. */
export function describeState({ state, wait, done, rules }, troubleAt) {
  if (wait && troubleAt(wait.switch)) {
    return `waits for ${wait.switch}, which is not ready: ${troubleAt(wait.switch)}`;
  }
  if (wait) return describeWait(wait);
  if (state === "pending") return "waits for its InstallUpdate, or for another flow's step";
  if (state === "stopped") return `stopped after ${done} of ${plural(rules, "rule change")}`;
  return state === "cut" ? "a link on its path is down" : null;
}

function describeWait(wait) {
  switch (wait.cause) {
    case "capacity": {
      const amount = wait.table ? (count) => plural(count, "rule") : formatRate;
      const place = wait.table
        ? `in the table of ${wait.switch}`
        : `on ${describeHop({ ...wait, from: wait.switch })}`;
      const until = "freed_by" in wait ? `, until ${wait.freed_by} frees it` : "";
      const lack = `needs ${amount(wait.needs)}, found ${amount(wait.available)} unclaimed`;
      return `waits for room ${place}${until}: ${lack}`;
    }
    case "signal":
      return `waits at ${wait.switch} for ${wait.message} from ${wait.from}`;
    case "drain":
      return `waits at ${wait.switch} for packets on the old path to drain`;
    default:
      return `waits for ${wait.switch} to confirm a rule`;
  }
}

/** A timeline's event as {title, text}. */
export function describeEvent(event) {
  switch (event.kind) {
    case "start":
      return { title: "Start", text: `a plan for ${plural(event.changes.length, "flow")}` };
    case "message": {
      const ends = `${event.from ?? "controller"} → ${event.to ?? "controller"}`;
      return {
        title: event.message,
        text: event.flows ? `${ends}: ${event.flows.join(", ")}` : ends,
      };
    }
    case "rule":
      return { title: `Rule at ${event.switch}`, text: `${event.flow}: ${describeRule(event)}` };
    default:
      return { title: "Wait", text: `${event.flow} ${describeWait(event)}` };
  }
}

function describeRule(event) {
  const { version, switch: at } = event;
  const hops = branchesOf(event).map((hop) => (hop.to === at ? "deliver" : `to ${reached(hop)}`));
  return (hops.join(", ") || "removed") + (version ? ` (version ${version})` : "");
}

export function describeUpdate(update) {
  const facts = [
    PURPOSES[update.protection],
    update.flows_changed != null && plural(update.flows_changed, "flow"),
    update.completion_ms != null && formatTime(update.completion_ms),
    update.messages != null && plural(update.messages, "message"),
    update.rolls_back && `rolls back update ${update.rolls_back}`,
  ];
  const why = update.progress?.blocked ?? update.reason;
  return [facts.filter(Boolean).join(" · "), why].filter(Boolean).join("\n");
}
