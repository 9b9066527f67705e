// The timeline: a lane for each switch, with its rule changes, its waits and its messages.

import { byId } from "./dom.js";
import { messageShape } from "./marks.js";
import { compareNames } from "./scenes.js";
import { shorten } from "./wording.js";

// The scrubber in page.css is set in by the same amounts, so that its thumb rides on the cursor.
const LANES_LEFT = 92;
const LANES_RIGHT = 28;
const BUSY_MESSAGES = 60;

/** Whether an event is part of a flow's story. InstallUpdates and reports serve all flows. */
export const concernsFlow = (event, id) => event.flow === id || Boolean(event.flows?.includes(id));

export const switchesOf = (event) =>
  event.kind === "message" ? [event.from, event.to] : [event.switch];

export class Lanes {
  #svg = d3.select("#lanes svg");
  #names = this.#svg.append("g").attr("class", "names");
  #marks = this.#svg.append("g");
  #future = this.#svg
    .append("rect")
    .attr("class", "future")
    .attr("width", "100%")
    .attr("height", "100%");
  #cursor = this.#svg.append("line").attr("class", "cursor").attr("y2", "100%");
  #x = d3.scaleLinear().clamp(true);
  #drawn = [];

  constructor(seek) {
    this.#svg.on("pointerdown pointermove", (event) => {
      if (event.buttons === 1) seek(this.#x.invert(d3.pointer(event)[0]));
    });
  }

  /** With a flow's id, it shows only that flow's part. */
  show(replay, time, flow) {
    const wanted = [replay, flow, byId("lanes").offsetWidth];
    if (wanted.some((part, index) => part !== this.#drawn[index])) this.#draw(...wanted);
    this.#drawn = wanted;
    for (const part of [this.#future, this.#cursor])
      part.attr("transform", `translate(${this.#x(time)})`);
  }

  #draw(replay, flow, width) {
    const events = eventsToDraw(replay.events, flow);
    const names = [...new Set(events.flatMap(switchesOf))].filter((name) => name !== null);
    const lanes = [null, ...names.sort(compareNames)];
    const height = lanes.length * (lanes.length > 8 ? 15 : 22);
    const y = d3.scalePoint(lanes, [0, height]).padding(0.5);
    const x = this.#x.domain([0, replay.duration]).range([LANES_LEFT, width - LANES_RIGHT]);
    this.#svg.attr("height", height);
    const axis = d3
      .axisTop(x)
      .ticks(width / 110)
      .tickFormat((ms) => `${ms} ms`);
    d3.select("#axis")
      .selectAll(".axis")
      .data([0])
      .join("g")
      .attr("class", "axis")
      .call(axis.tickSize(3));
    this.#names
      .selectAll("g")
      .data(lanes)
      .join((enter) =>
        enter
          .append("g")
          .call((g) => g.append("text"))
          .call((g) => g.append("path")),
      )
      .attr("transform", (name) => `translate(${LANES_LEFT},${y(name)})`)
      .call((g) => g.select("path").attr("d", `M0,0H${width - LANES_LEFT - LANES_RIGHT}`))
      .call((g) =>
        g
          .select("text")
          .attr("x", -10)
          .text((name) => shorten(name ?? "controller", 12)),
      );
    this.#drawMarks(events, x, y, replay.duration);
  }

  /** All marks of one style share one path, so that thousands of events stay quick to draw. */
  #drawMarks(events, x, y, end) {
    const {
      message = [],
      rule = [],
      wait = [],
    } = Object.fromEntries(d3.group(events, (e) => e.kind));
    const isBusy = message.length > BUSY_MESSAGES;
    const span = (e) => `M${x(e.t_ms)},${y(e.switch)}H${x(e.until_ms ?? end)}`;
    const flight = (e) => `M${x(e.t_ms)},${y(e.from)}L${x(e.until_ms)},${y(e.to)}`;
    const tick = (e) => `M${x(e.t_ms)},${y(e.switch) - 5}v10`;
    const byMessage = d3.groups(message, (e) => e.message);
    const strokes = [
      ["shortage", wait.filter((e) => e.cause === "capacity").map(span)],
      ...byMessage.map(([kind, list]) => [`flight ${kind}`, list.map(flight)]),
      ["rule", rule.map(tick)],
    ];
    this.#marks
      .classed("crowded", isBusy)
      .selectAll(".strokes")
      .data(strokes)
      .join("path")
      .attr("class", ([style]) => `strokes ${style}`)
      .attr("d", ([, pieces]) => pieces.join(""));
    this.#marks
      .selectAll(".message")
      .data(message)
      .join("path")
      .attr("class", (e) => `message ${e.message}`)
      .attr("d", (e) => messageShape(e.message, isBusy ? 16 : 44))
      .attr("transform", (e) => `translate(${x(e.until_ms)},${y(e.to)})`)
      .raise();
  }
}

function eventsToDraw(timeline, flow) {
  const events = timeline.filter((event) => event.kind !== "start");
  if (flow === undefined) return events;
  const own = new Set(events.filter((event) => concernsFlow(event, flow)));
  const switches = new Set([...own].flatMap(switchesOf));
  const servesIt = (e) => e.kind === "message" && !e.flows && switches.has(e.from ?? e.to);
  return events.filter((event) => own.has(event) || servesIt(event));
}
