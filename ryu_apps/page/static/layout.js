// Places switches so that distance on the page follows distance in hops: stress minimisation by
// stochastic gradient descent (Zheng, Pawar and Goodman, 2019), with D3's link force as its step.

const ROUNDS = 30;
const MOST_FAR_PAIRS = 40_000;

/** Gives each switch's name an {x, y}, the same every time, with the long side lying flat. */
export function layOut({ switches, hops }) {
  const random = d3.randomLcg(0.5);
  const pairs = d3.shuffler(random)(pairsOf(switches, hops, random));
  const attempts = d3.range(switches.length < 50 ? 8 : 1).map(() => {
    const nodes = switches.map(() => ({ x: random(), y: random() }));
    return { nodes, stress: relax(nodes, pairs) };
  });
  const { nodes } = d3.least(attempts, (attempt) => attempt.stress);
  d3.forceSimulation(nodes).force("apart", d3.forceCollide(0.4)).stop().tick(40);
  layFlat(nodes);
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
