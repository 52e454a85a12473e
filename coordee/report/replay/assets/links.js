// The backhaul's links on the map: their courses, loads, queues and outages.

const BENDS = [0, 0.2, -0.2, 0.35, -0.35, 0.55, -0.55, 0.8, -0.8]; // of a link's length
const CLEARANCE = 24;
const MOST_CLEARANCE_TESTS = 60000;
const MOST_QUEUED_MARKS = 8;
const [MOST_LABELLED_QUEUES, MOST_LABELLED_OUTAGES] = [16, 4];
// A load's colour runs through these on a logarithmic scale. An overloaded link stands out from them.
const LOAD_COLOURS = [[0.001, [158, 178, 196]], [0.01, [122, 190, 150]], [0.1, [232, 196, 52]], [1, [214, 96, 8]]];
const OVERLOADED = "#8e1a9c";

function colourOfLoad(load) {
  if (load > 1) return OVERLOADED;
  const above = Math.max(1, LOAD_COLOURS.findIndex(([level]) => level >= load));
  const [[low, from], [high, to]] = LOAD_COLOURS.slice(above - 1);
  const share = Math.max(0, Math.log(load / low) / Math.log(high / low));
  return `rgb(${from.map((part, i) => Math.round(part + share * (to[i] - part)))})`;
}

/** A point of the parabola between two places whose control point lies aside by `bend` times their distance. */
function pointOnCurve(from, to, bend, share) {
  const control = polar(bend * distance(from, to), bearing(from, to) + Math.PI / 2, between(from, to, 0.5));
  return between(between(from, control, share), between(control, to, share), share);
}

class Links {
  /** `places` has the place of each site, and `marks` those of everything that a link must keep clear of. */
  constructor(run, places, marks, size) {
    Object.assign(this, { run, places, size, bends: new Map() });
    this.marks = marks.length * run.wiring.links.length > MOST_CLEARANCE_TESTS ? [] : marks;
  }

  /** The least bend at which a link passes no other site. Both directions take the same course. */
  bendOf(one, other) {
    if (one > other) return -this.bendOf(other, one);
    if (!this.bends.has(`${one} ${other}`)) {
      const [from, to] = [this.places.get(one), this.places.get(other)];
      const isNear = (at) => distance(at, from) > 1 && distance(at, to) > 1 && distance(at, between(from, to, 0.5)) < 0.6 * distance(from, to) + CLEARANCE;
      const near = this.marks.filter(isNear);
      const gapAt = (bend) => smallest(range(1, 24).map((n) => pointOnCurve(from, to, bend, n / 24)).flatMap((point) => near.map((at) => distance(at, point))));
      const clear = BENDS.find((bend) => gapAt(bend) >= CLEARANCE * this.size);
      this.bends.set(`${one} ${other}`, clear ?? BENDS.reduce((best, bend) => (gapAt(bend) > gapAt(best) + 1 ? bend : best)));
    }
    return this.bends.get(`${one} ${other}`);
  }

  /** One direction of a link, as a function from the share of the way to a place. It keeps `aside` to its right, and ends `clear` of the sites. */
  course(one, other, aside = 3.5, clear = 22) {
    const [from, to, bend] = [this.places.get(one), this.places.get(other), this.bendOf(one, other)];
    const trimmed = Math.min(0.35, (clear * this.size) / (distance(from, to) || 1));
    return (share) => polar(aside * this.size, bearing(from, to) + Math.PI / 2, pointOnCurve(from, to, bend, trimmed + share * (1 - 2 * trimmed)));
  }

  points(one, other, ...placing) {
    const [course, pieces] = [this.course(one, other, ...placing), this.bendOf(one, other) ? 16 : 1];
    return range(0, pieces + 1).map((n) => course(n / pieces));
  }

  line(points, stroke, width, attributes, title) {
    return svg("polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": width * this.size, ...attributes }, title && svg("title", {}, title));
  }

  /** Each link, and beside it each direction in the colour of its load. */
  drawn() {
    const { links, loads, isDirect } = this.run.wiring;
    const width = (load) => (load > 1 ? 6 : isDirect && links.length > 12 ? 2 : 4);
    return [
      links.map((ends) => this.line(this.points(...ends, 0, 0), isDirect ? FAINT : "#8f99a4", 2, { class: "link" })),
      loads.toSorted((a, b) => a[2] - b[2]).map(([from, to, load]) => {
        const title = `${directionName(this.run, from, to)}: ${percent(load)} of its rate`;
        return this.line(this.points(from, to, 3.5, 12), colourOfLoad(load), width(load), { class: "load" }, title);
      }),
    ];
  }

  bottleneckLabel(room) {
    const [from, to, load] = mostLoaded(this.run)[0] ?? [];
    return load >= NOTABLE_LOAD && room.label(this.course(from, to, -36)(0.5), percent(load), { "font-weight": 700, style: `fill: ${colourOfLoad(load)}` });
  }

  /** Marks beside the start of a link, more for a longer queue, and the number of its messages. */
  queues(step, room) {
    const queues = this.run.wiring.queues[step.index] ?? [];
    room.taken.push(...queues.map(([from, to]) => [...this.course(from, to, 10)(0.12), 20 * this.size, 20 * this.size]));
    return queues.map(([from, to, count], place) => {
      const [inner, outer] = [6, 16].map((aside) => this.course(from, to, aside));
      const spacing = Math.min(0.6 / MOST_QUEUED_MARKS, (4.5 * this.size) / (distance(inner(0), inner(1)) || 1));
      const marks = range(0, Math.min(MOST_QUEUED_MARKS, Math.ceil(Math.log2(count + 1)))).map((n) => this.line([inner(n * spacing), outer(n * spacing)], LOST, 2.6));
      const text = place < MOST_LABELLED_QUEUES && room.label(this.course(from, to, 27)(0.15), whole(count), { "font-weight": 650, style: `fill: ${LOST}` });
      return svg("g", { class: "queue" }, svg("title", {}, `${directionName(this.run, from, to)}: ${whole(count)} queued`), marks, text);
    });
  }

  outages(step, room) {
    const down = incidentsAt(this.run, step).flatMap(({ links }) => links ?? []);
    return down.map((ends) => {
      const points = this.points(...ends, 0, 12);
      const text = down.length <= MOST_LABELLED_OUTAGES && room.label(this.course(...ends, 0)(0.6), "✕ down", { "font-weight": 700 });
      return svg("g", { class: "down" }, this.line(points, "white", 13), this.line(points, INK, 3, { "stroke-dasharray": "2 7" }), text);
    });
  }
}
