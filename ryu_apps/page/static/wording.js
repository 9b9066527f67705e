// Puts the API's data into words.

import { routesOf } from "./forwarding.js";

export const plural = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : noun.endsWith("ch") ? "es" : "s"}`;

export const formatRate = (mbit) =>
  d3
    .format(".3~s")(mbit * 1e6)
    .replace(/[kMGT]?$/, " $&bit/s");

export const formatTime = (ms) => (ms < 1e3 ? `${ms.toFixed(1)} ms` : `${(ms / 1e3).toFixed(2)} s`);

export function formatUsage(usage) {
  return usage > 0 && usage < 0.005 ? "<1%" : `${Math.round(usage * 100)}%`;
}

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export const statusWords = (status) => status.replaceAll("_", " ");

export function describePaths(flow) {
  if (!flow) return "none";
  if (flow.next) {
    const words = ([at, hop]) => (at === hop ? `${at} delivers` : `${at} → ${hop}`);
    return Object.entries(flow.next).map(words).join(", ");
  }
  const routes = routesOf(flow);
  const total = d3.sum(routes, (route) => route.weight);
  const share = (weight) => (flow.paths?.length > 1 ? ` (${formatUsage(weight / total)})` : "");
  return routes.map(({ path, weight }) => path.join(" → ") + share(weight)).join("\n");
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
        : `on ${wait.switch} → ${wait.to}`;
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

function describeRule({ next, version, switch: at }) {
  const hops = Object.keys(next).map((hop) => (hop === at ? "deliver" : `to ${hop}`));
  return (hops.join(", ") || "removed") + (version ? ` (version ${version})` : "");
}

export function describeUpdate(update) {
  const facts = [
    update.flows_changed != null && plural(update.flows_changed, "flow"),
    update.completion_ms != null && formatTime(update.completion_ms),
    update.messages != null && plural(update.messages, "message"),
    update.rolls_back && `rolls back update ${update.rolls_back}`,
  ];
  const why = update.progress?.blocked ?? update.reason;
  return [facts.filter(Boolean).join(" · "), why].filter(Boolean).join("\n");
}
