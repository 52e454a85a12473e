// The wiring on the map: sites, cables, queues, and a message's way along them. The controller's site is 0, and BS j's is j + 1.

const MOST_QUEUED_MARKS = 12;

/** A switch stands amid the sites that it is joined to. */
function placesOfSites({ sites, cables }, fixed) {
  const places = sites.map((_, site) => fixed[site] ?? fixed[0]);
  const joined = sites.map(() => []);
  for (const [one, other] of cables) joined[one].push(other), joined[other].push(one);
  for (const _ of range(0, 60)) {
    for (const site of range(fixed.length, sites.length)) {
      places[site] = [0, 1].map((axis) => sum(joined[site].map((other) => places[other][axis])) / joined[site].length);
    }
  }
  return places;
}

const isDown = ([, , outages], seconds) => outages.some(([from, to]) => from <= seconds && seconds < to);

/** Each direction keeps to its own side of a cable, and clear of the sites at its ends. */
function laneBetween(from, to, size) {
  const side = polar(6 * size, Math.atan2(to[1] - from[1], to[0] - from[0]) + Math.PI / 2);
  const [start, end] = [from, to].map(([x, y]) => [x + side[0], y + side[1]]);
  const clear = Math.min(0.4, (26 * size) / (Math.hypot(to[0] - from[0], to[1] - from[1]) || 1));
  return [between(start, end, clear), between(start, end, 1 - clear)];
}

/** How many wires a message has crossed by then. `times` has when it reaches and leaves each, and last its arrival. */
function wiresCrossed(times, seconds) {
  for (let hop = 0; 2 * hop + 2 < times.length; hop += 1) {
    const [leaves, arrives] = times.slice(2 * hop + 1);
    if (seconds < arrives) return hop + Math.max(0, (seconds - leaves) / (arrives - leaves));
  }
  return Infinity;
}

function placeAlong(lanes, crossed) {
  const hop = Math.min(Math.floor(crossed), lanes.length - 1);
  return between(...lanes[hop], Math.min(1, crossed - hop));
}

/** A mark for each waiting message, from the start of its wire, and their number. */
function queueMarks([start, end], count, size, room) {
  const angle = Math.atan2(end[1] - start[1], end[0] - start[0]);
  const marks = range(0, Math.min(count, MOST_QUEUED_MARKS)).map((n) => {
    const [[x1, y1], [x2, y2]] = [0, 11].map((reach) => polar(reach * size, angle + Math.PI / 2, polar(4 * n * size, angle, start)));
    return svg("line", { x1, y1, x2, y2, stroke: LOST, "stroke-width": 2.6 * size });
  });
  const text = `${whole(count)} queued`;
  const at = room.take(polar(30 * size, angle + 0.9, start), [textWidth(text, 14), 19]);
  return svg("g", { class: "queue" }, marks, label(...at, text, { class: "halo", "font-size": 14, "font-weight": 650, style: `fill: ${LOST}` }));
}

function downMarks(from, to, size, room) {
  const [[x1, y1], [x2, y2]] = [from, to];
  return svg(
    "g",
    { class: "down" },
    svg("line", { x1, y1, x2, y2, stroke: "white", "stroke-width": 5 * size }),
    svg("line", { x1, y1, x2, y2, stroke: INK, "stroke-width": 3 * size, "stroke-dasharray": "2 7" }),
    room && label(...room.take(between(from, to, 0.5), [textWidth("✕ down", 15), 20]), "✕ down", { class: "halo", "font-size": 15, "font-weight": 700 }),
  );
}
