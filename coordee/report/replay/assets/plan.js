// Where the BSs, the users and the switches stand. The controller's site is 0, that of BS j is j + 1, and switches follow.

const SWITCH_SPACING = 62;
const MOST_SPACED_SWITCHES = 80;

const centreOf = (points) => [0, 1].map((axis) => sum(points.map((point) => point[axis])) / points.length);
const leastSpacing = (points) => smallest(points.flatMap((one, i) => points.slice(0, i).map((other) => distance(one, other) || Infinity)));

/** Users without positions stand on an arc behind their BS, as seen from `centre`. */
function usersBehind(stations, serving, centre, reach) {
  const [sizes, seen] = [stations.map(() => 0), stations.map(() => 0)];
  for (const j of serving) sizes[j] += 1;
  return serving.map((j) => polar(reach, bearing(centre, stations[j]) + 2.6 * ((seen[j]++ + 0.5) / sizes[j] - 0.5), stations[j]));
}

function schematicPlan({ serving, antennas }) {
  const stations = antennas.map((_, j) => polar(1, Math.PI / 2 + (antennas.length === 2 ? Math.PI / 2 : 0) + (2 * Math.PI * j) / antennas.length));
  const users = usersBehind(stations, serving, [0, 0], Math.min(0.45, 2.5 / antennas.length));
  return { stations, users, sites: new Map([[0, [0, 0]]]), cells: [], remark: "schematic: no positions" };
}

function geographicPlan({ stations, users, radius }) {
  const cells = radius ? stations.map((at) => range(0, 6).map((k) => polar(radius, (Math.PI / 3) * (k + 0.5), at))) : [];
  const reach = radius ?? (largest(users.map((at) => distance(at, stations[0]))) || 1);
  const controller = stations.length < 3 ? polar(reach, Math.PI / 6, stations[0]) : centreOf(stations.slice(0, 3));
  return { stations, users, sites: new Map([[0, controller]]), cells };
}

/** The backhaul's graph, at the topology file's coordinates if it has any. */
function topologyPlan({ serving, antennas }, { places, hasCoordinates }) {
  const sites = new Map(Object.entries(places).map(([site, at]) => [Number(site), at]));
  const stations = antennas.map((_, j) => sites.get(j + 1));
  const users = usersBehind(stations, serving, centreOf([...sites.values()]), Math.min(0.25, 0.45 * leastSpacing(stations)));
  return { stations, users, sites, cells: [], isTopology: true, remark: hasCoordinates ? "sites as in the file" : "schematic" };
}

const cellPlan = (network) => (network.stations && network.users ? geographicPlan(network) : schematicPlan(network));
const planOf = ({ network, wiring }, byTopology) => (byTopology && wiring.places ? topologyPlan(network, wiring) : cellPlan(network));

/** The topology says more than the cells do where the file has coordinates, or where forwarding overloads a link. */
const prefersTopology = ({ wiring }) => Boolean(wiring.hasCoordinates) || (wiring.loads.some(([, , load]) => load > 1) && Object.values(wiring.routes).some((sites) => sites.length > 2));

/** Add the sites that have no place to `places`: each amid those that it is joined to, but apart from all others. */
function placeSwitches({ sites, links }, places, size) {
  const free = sites.filter((site) => !places.has(site));
  const joined = new Map(sites.map((site) => [site, []]));
  for (const [one, other] of links) joined.get(one).push(other), joined.get(other).push(one);
  for (const site of free) places.set(site, places.get(0));
  for (const pass of range(0, 120)) {
    for (const site of free) {
      const amid = centreOf(joined.get(site).map((other) => places.get(other)));
      let at = pass < 60 ? amid : between(places.get(site), polar(1, 2.4 * site, amid), 0.1);
      for (const [other, there] of pass < 60 || free.length > MOST_SPACED_SWITCHES ? [] : places) {
        if (other !== site && distance(at, there) < SWITCH_SPACING * size) at = polar(SWITCH_SPACING * size, bearing(there, at), there);
      }
      places.set(site, at);
    }
  }
}

/** Each cell takes the colour whose nearest use so far is the furthest away, so neighbours differ. */
function coloursOfCells({ stations }) {
  const colours = [];
  for (const at of stations) {
    const gaps = PALETTE.map((colour) => smallest(colours.flatMap((used, j) => (used === colour ? [distance(stations[j], at)] : []))));
    colours.push(PALETTE[gaps.indexOf(largest(gaps))]);
  }
  return colours;
}

const CELL_COLOURS = coloursOfCells(cellPlan(PAGE.runs[0].network));
const colourOf = (node) => (node === CONTROLLER ? INK : CELL_COLOURS[node]);
