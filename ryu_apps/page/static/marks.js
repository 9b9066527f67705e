// The shapes that the map, the timeline and the legend share. Each kind differs in shape too.

export const MESSAGE_SHAPES = {
  InstallUpdate: d3.symbol(d3.symbolSquare),
  GoodToMove: d3.symbol(d3.symbolTriangle),
  Removing: d3.symbol(d3.symbolCross),
  Report: d3.symbol(d3.symbolCircle),
};

export const messageShape = (kind, area) => MESSAGE_SHAPES[kind].size(area)();

/** An arrow along the x axis, from `start` to its tip at `end`. */
export function arrowShape(start, end, width) {
  const head = Math.min(width * 0.9 + 4, Math.max(end - start, 0));
  const [shaft, barb, neck] = [width / 2, width / 2 + head * 0.3, end - head];
  return `M${start},${-shaft}H${neck}V${-barb}L${end},0L${neck},${barb}V${shaft}H${start}Z`;
}

const LINE = "M-12,0H12";
const LEGEND = [
  { label: "load", shape: arrowShape(-12, 12, 4), style: "load low" },
  { label: "75% or more", shape: arrowShape(-12, 12, 7), style: "load high" },
  { label: "overload", shape: arrowShape(-12, 12, 8), style: "load over", when: "overload" },
  { label: "old path", shape: LINE, style: "route old", when: "change" },
  { label: "new path", shape: LINE, style: "route new", when: "change" },
  ...Object.keys(MESSAGE_SHAPES).map((kind) => {
    return { label: kind, shape: messageShape(kind, 60), style: `message ${kind}`, when: "replay" };
  }),
  {
    label: "writing rules",
    shape: d3.symbol(d3.symbolCircle, 110)(),
    style: "writing",
    when: "replay",
  },
  { label: "rule change", shape: "M0,-6V6", style: "rule", when: "replay" },
  { label: "waits for room", shape: LINE, style: "shortage", when: "replay" },
];

/** `shown` says which of the groups overload, change and replay are on the page. */
export function showLegend(list, shown) {
  d3.select(list)
    .selectAll("li")
    .data(LEGEND)
    .join((enter) => {
      const item = enter.append("li");
      const icon = item.append("svg").attr("viewBox", "-13 -8 26 16").attr("aria-hidden", true);
      icon
        .append("path")
        .attr("d", (key) => key.shape)
        .attr("class", (key) => key.style);
      item.append("span").text((key) => key.label);
      return item;
    })
    .property("hidden", (key) => key.when && !shown[key.when]);
}
