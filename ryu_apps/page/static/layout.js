// Places switches so that distance on the page follows distance in hops: stress minimisation by
// stochastic gradient descent (Zheng, Pawar and Goodman, 2019), with D3's link force as its step.

const ROUNDS = 30;
const MOST_FAR_PAIRS = 40_000;

/** Gives each switch's name an {x, y}, the same every time: as on a map, or else lying flat. */
export function layOut({ switches, hops }) {
  const random = d3.randomLcg(0.5);
  const pairs = d3.shuffler(random)(pairsOf(switches, hops, random));
  const places = placesOf(switches);
  const attempts = d3.range(switches.length < 50 ? 8 : 1).map(() => {
    const nodes = switches.map(() => ({ x: random(), y: random() }));
    const stress = relax(nodes, pairs);
    return { nodes, fault: places ? -turnTowards(places, nodes) : stress };
  });
  const { nodes } = d3.least(attempts, (attempt) => attempt.fault);
  d3.forceSimulation(nodes).force("apart", d3.forceCollide(0.4)).stop().tick(40);
  if (!places) layFlat(nodes);
  return new Map(switches.map(({ name }, index) => [name, nodes[index]]));
}

/** Pairs of switches, with the hops between them. A large network keeps a sample of the far. */
function pairsOf(switches, hops, random) {
  const indexes = new Map(switches.map(({ name }, index) => [name, index]));
  const neighbours = switches.map(() => []);
  for (const { from, to } of hops) neighbours[indexes.get(from)].push(indexes.get(to));
  const share = (2 * MOST_FAR_PAIRS) / switches.length ** 2;
  const betweenIslands = Math.sqrt(switches.length) + 1;
  return switches.flatMap((_, source) => {
    const distances = new Map([[source, 0]]);
    for (const [node, distance] of distances) {
      for (const next of neighbours[node]) {
        if (!distances.has(next)) distances.set(next, distance + 1);
      }
    }
    return d3
      .range(source)
      .filter((target) => distances.get(target) <= 2 || random() < share)
      .map((target) => ({ source, target, hops: distances.get(target) ?? betweenIslands }));
  });
}

/** Moves the nodes, in ever smaller steps, and returns the stress that is left. */
function relax(nodes, pairs) {
  const links = pairs.map((pair) => ({ ...pair }));
  const force = d3.forceLink(links).distance((link) => link.hops);
  const simulation = d3.forceSimulation(nodes).stop().alphaDecay(0).velocityDecay(0);
  simulation.force("hops", force);
  const longest = d3.max(links, (link) => link.hops) ?? 1;
  for (const step of d3.quantize(d3.interpolate(Math.log(longest ** 2), Math.log(0.02)), ROUNDS)) {
    force.strength((link) => Math.min(1, Math.exp(step) / link.hops ** 2));
    simulation.tick();
    for (const node of nodes) node.vx = node.vy = 0;
  }
  return d3.sum(links, ({ source, target, hops }) => {
    return (Math.hypot(source.x - target.x, source.y - target.y) / hops - 1) ** 2;
  });
}

/** Where switches lie on a map, from their centre, or null if too few say so to orient it. */
function placesOf(switches) {
  const known = switches
    .map(({ latitude, longitude }, index) => ({ index, latitude, longitude }))
    .filter(({ latitude, longitude }) => latitude != null && longitude != null);
  if (new Set(known.map(({ latitude, longitude }) => `${latitude} ${longitude}`)).size < 3) {
    return null;
  }
  // The map is cut where the widest stretch of longitudes is empty, which may not be at 180°.
  const eastOf = (start, longitude) => (((longitude - start) % 360) + 360) % 360;
  const sorted = d3.sort(known.map(({ longitude }) => eastOf(0, longitude)));
  const west = sorted[d3.maxIndex(sorted, (each, index) => eastOf(sorted.at(index - 1), each))];
  const east = ({ longitude }) => eastOf(west, eastOf(0, longitude));
  const centre = { east: d3.mean(known, east), north: d3.mean(known, (each) => each.latitude) };
  const narrowing = Math.cos((centre.north * Math.PI) / 180);
  return known.map((each) => ({
    index: each.index,
    x: (east(each) - centre.east) * narrowing,
    y: centre.north - each.latitude,
  }));
}

/** Turns and mirrors the nodes to fit the places (Procrustes). A better fit returns more. */
function turnTowards(places, nodes) {
  const fits = [1, -1].map((mirror) => {
    const both = places.map((to) => [mirror * nodes[to.index].x, nodes[to.index].y, to]);
    const along = d3.sum(both, ([x, y, to]) => x * to.x + y * to.y);
    const across = d3.sum(both, ([x, y, to]) => x * to.y - y * to.x);
    return { mirror, angle: Math.atan2(across, along), fit: Math.hypot(along, across) };
  });
  const { mirror, angle, fit } = d3.greatest(fits, (each) => each.fit);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) {
    [node.x, node.y] = [mirror * node.x * cos - node.y * sin, mirror * node.x * sin + node.y * cos];
  }
  return fit;
}

/** Turns the principal axis horizontal, with the first switch on the left. */
function layFlat(nodes) {
  const centre = { x: d3.mean(nodes, (node) => node.x), y: d3.mean(nodes, (node) => node.y) };
  const points = nodes.map(({ x, y }) => [x - centre.x, y - centre.y]);
  const skew = d3.sum(points, ([x, y]) => 2 * x * y);
  const angle =
    Math.atan2(
      skew,
      d3.sum(points, ([x, y]) => x * x - y * y),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
  const mirror = turned[0]?.[0] > 0 ? -1 : 1;
  for (const [index, [x, y]] of turned.entries()) Object.assign(nodes[index], { x: x * mirror, y });
}
