// Links as on a weather map: each half is an arrow that shows the load that way.

import { onlyChanged, showLabels } from "./dom.js";
import { pairKey } from "./forwarding.js";
import { arrowShape } from "./marks.js";
import { levelOf, loadOf, usageOf } from "./network.js";
import { formatRate, formatUsage } from "./wording.js";

const SHORTEST_LABELLED = 78;
const CONDITION_SIGNS = { down: "✕ down", drained: "drained" };

export function showHops(layers, { network, scene, chosen, screen, choose }) {
  const shortages = scene.waits.filter((wait) => wait.cause === "capacity");
  const scarce = new Set(shortages.map((wait) => pairKey(wait.switch, wait.to)));
  const halves = network.hops.map((hop) => {
    const usage = usageOf(hop, scene);
    const isFaint = chosen.flow && !chosen.flow.forwarding.loads.has(hop.key);
    const emphasis = scarce.has(hop.key) ? "scarce" : isFaint ? "faint" : "";
    const styles = [
      "load",
      levelOf(usage),
      hop.condition,
      emphasis,
      hop.key === chosen.hop && "chosen",
    ];
    const style = styles.filter(Boolean).join(" ");
    return { ...hop, usage, isFaint, style, line: screen.line(hop.from, hop.to) };
  });
  const paths = layers.hops
    .selectAll("path")
    .data(halves, (half) => half.key)
    .join((enter) => enter.append("path").call((path) => path.append("title")));
  onlyChanged(paths, (half) => [
    half.style,
    half.usage,
    half.capacity,
    half.line.along,
    half.line.length,
  ])
    .attr("class", (half) => half.style)
    .attr("transform", (half) => half.line.along)
    .attr("d", (half) => shapeOfHalf(half, screen.radius))
    .on("click", (_, half) => choose({ hop: half.key }))
    .select("title")
    .text(
      (h) => `${h.from} → ${h.to}: ${formatRate(loadOf(h, scene))} of ${formatRate(h.capacity)}`,
    );
  showLabels(layers.loads, halves.flatMap(labelsOfHalf));
}

function shapeOfHalf({ line, usage, condition }, radius) {
  if (condition === "down" || !usage) return `M0,0H${line.length / 2}`;
  return arrowShape(0, line.length / 2, 1.2 + radius * (0.1 + 0.65 * Math.min(usage, 1)));
}

function labelsOfHalf({ line, usage, condition, isForward, isFaint }) {
  const labels = [];
  const isOver = levelOf(usage) === "over";
  if (isOver || (usage > 0 && line.length >= SHORTEST_LABELLED)) {
    const text = formatUsage(usage) + (isOver ? "!" : "");
    labels.push({ text, ...line.at(0.29), style: isFaint ? "minor" : "" });
  }
  if (condition && isForward) {
    labels.push({ text: CONDITION_SIGNS[condition], ...line.at(0.5), style: condition });
  }
  return labels;
}
