// The map: where switches stand on the screen, a chosen flow's paths, and messages in flight.

import { byId, translate } from "./dom.js";
import { hopsOf } from "./forwarding.js";
import { layOut } from "./layout.js";
import { showHops } from "./map-links.js";
import { showSwitches } from "./map-switches.js";
import { messageShape } from "./marks.js";

const MAP_MARGIN = { x: 58, y: 38 };
const MOST_STRETCH = 1.9;
const LAYERS = ["routes", "hops", "messages", "switches", "loads", "labels"];

export class NetworkMap {
  #svg = d3.select("#map svg");
  #layers = Object.fromEntries(
    LAYERS.map((name) => [name, this.#svg.append("g").attr("class", name)]),
  );
  #zoom = d3.zoom().scaleExtent([0.5, 40]);
  #choose;
  #shape; // what the layout was made for
  #layout;
  #screen;
  #shown;

  constructor(choose) {
    this.#choose = choose;
    const redraw = () => this.#shown && this.show(this.#shown);
    this.#svg.call(this.#zoom.on("zoom", redraw));
    new ResizeObserver(redraw).observe(byId("map"));
    byId("zoom-in").onclick = () => this.#svg.call(this.#zoom.scaleBy, 1.5);
    byId("zoom-out").onclick = () => this.#svg.call(this.#zoom.scaleBy, 1 / 1.5);
    byId("zoom-fit").onclick = () => this.#svg.call(this.#zoom.transform, d3.zoomIdentity);
  }

  /**
   * `shown` is {network, scene, chosen, controller}.
   * `chosen` has one of flow (from the scene), hop (a key) and switch (a name), or none.
   */
  show(shown) {
    this.#shown = shown;
    const { switches, hops } = shown.network;
    const shape = [...switches.map(({ name }) => name), ...hops.map(({ key }) => key)].join("\n");
    if (shape !== this.#shape) [this.#shape, this.#layout] = [shape, layOut(shown.network)];
    this.#screen = new Projection(this.#layout, byId("map"), d3.zoomTransform(this.#svg.node()));
    const view = { ...shown, screen: this.#screen, choose: this.#choose };
    showRoutes(this.#layers, view);
    showHops(this.#layers, view);
    showSwitches(this.#layers, view);
    showMessages(this.#layers, view);
  }

  /** Centres a switch while zoomed in, so that the map can be moved without a mouse. */
  reveal(name) {
    const zoom = d3.zoomTransform(this.#svg.node());
    const { x, y } = this.#screen.points.get(name);
    if (zoom.k > 1) this.#svg.call(this.#zoom.translateTo, ...zoom.invert([x, y]));
  }
}

/** A layout in pixels. Zooming moves the switches apart, and leaves text and lines their size. */
class Projection {
  points = new Map();

  constructor(layout, { clientWidth: width, clientHeight: height }, zoom) {
    const [left, right] = d3.extent(layout.values(), (node) => node.x);
    const [top, bottom] = d3.extent(layout.values(), (node) => node.y);
    const fitX = (width - 2 * MAP_MARGIN.x) / Math.max(right - left, 1);
    const fitY = (height - 2 * MAP_MARGIN.y) / Math.max(bottom - top, 1);
    const scaleX = Math.min(fitX, MOST_STRETCH * fitY);
    const scaleY = Math.min(fitY, MOST_STRETCH * fitX);
    for (const [name, node] of layout) {
      const x = zoom.applyX(width / 2 + (node.x - (left + right) / 2) * scaleX);
      const y = zoom.applyY(height / 2 + (node.y - (top + bottom) / 2) * scaleY);
      this.points.set(name, { x, y });
    }
    const hopLength = zoom.k * Math.sqrt(scaleX * scaleY);
    this.radius = Math.max(3, Math.min(15, hopLength / 6));
  }

  /** The straight line between two switches, or null if the topology has since lost one. */
  line(from, to) {
    const [start, end] = [this.points.get(from), this.points.get(to)];
    if (!start || !end) return null;
    const [dx, dy] = [end.x - start.x, end.y - start.y];
    return {
      length: Math.hypot(dx, dy),
      along: `${translate(start)} rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`,
      at: (share) => ({ x: start.x + dx * share, y: start.y + dy * share }),
    };
  }
}

/** The old and the new path run along either side of their links. */
function showRoutes(layers, { chosen, screen }) {
  const { before, after } = chosen.flow ?? {};
  const sides = { old: before === after ? null : before, new: after };
  const pieces = Object.entries(sides).flatMap(([side, flow]) =>
    hopsOf(flow).map(([from, to]) => ({ side, line: screen.line(from, to) })),
  );
  const aside = screen.radius * 0.8 + 1;
  layers.routes
    .selectAll("path")
    .data(pieces.filter((piece) => piece.line))
    .join("path")
    .attr("class", ({ side }) => `route ${side}`)
    .attr("transform", ({ line }) => line.along)
    .attr("d", ({ side, line }) => `M0,${side === "old" ? -aside : aside}h${line.length}`);
}

/** Messages cross the management network, so they fly straight and follow no link. */
function showMessages(layers, { scene, chosen, controller, screen }) {
  const flying = scene.messages
    .filter(({ flows }) => !chosen.flow || flows?.includes(chosen.flow.id))
    .map(({ message, from, to, t_ms, until_ms }) => {
      const line = screen.line(from ?? controller, to ?? controller);
      return { message, point: line?.at((scene.time - t_ms) / (until_ms - t_ms)) };
    });
  layers.messages
    .selectAll("path")
    .data(flying.filter(({ point }) => point))
    .join("path")
    .attr("class", ({ message }) => `message ${message}`)
    .attr("d", ({ message }) => messageShape(message, 20 + 4 * screen.radius))
    .attr("transform", ({ point }) => translate(point));
}
