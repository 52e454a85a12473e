// The cells on a map, or a schematic, with the current step's messages on their cables.

const [WIDE_MAP, NARROW_MAP, PHONE_MAP] = [[760, 520], [590, 430], [420, 500]]; // in time, two stand side by side
const [MOST_NUMBERED_USERS, MOST_TIDIED_PACKETS, MOST_NAMED_OUTAGES] = [60, 120, 4];
const MOST_LABELLED_MESSAGES = 6;

const polar = (radius, angle, [x, y] = [0, 0]) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
const between = ([x1, y1], [x2, y2], share) => [x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];

/** Without positions: BSs on a ring round the controller, and users on an arc behind their BS. */
function schematic({ serving, antennas }) {
  const bearing = (j) => Math.PI / 2 + (antennas.length === 2 ? Math.PI / 2 : 0) + (2 * Math.PI * j) / antennas.length;
  const stations = antennas.map((_, j) => polar(1, bearing(j)));
  const [sizes, seen] = [antennas.map(() => 0), antennas.map(() => 0)];
  for (const j of serving) sizes[j] += 1;
  const reach = Math.min(0.45, 2.5 / antennas.length);
  const users = serving.map((j) => polar(reach, bearing(j) + 2.6 * ((seen[j]++ + 0.5) / sizes[j] - 0.5), stations[j]));
  return { stations, users, controller: [0, 0], cells: [], metric: false };
}

function geographic({ stations, users, radius }) {
  const cells = radius ? stations.map((at) => range(0, 6).map((k) => polar(radius, (Math.PI / 3) * (k + 0.5), at))) : [];
  const corner = [0, 1].map((axis) => sum(stations.slice(0, 3).map((at) => at[axis])) / 3);
  const reach = radius ?? (largest(users.map(([x, y]) => Math.hypot(x - stations[0][0], y - stations[0][1]))) || 1);
  const controller = stations.length < 3 ? polar(reach, Math.PI / 6, stations[0]) : corner;
  return { stations, users, controller, cells, metric: true };
}

const planOf = (network) => (network.stations && network.users ? geographic(network) : schematic(network));
const isPhone = () => matchMedia("(max-width: 800px)").matches;

/** Each cell takes the colour whose nearest use so far is the furthest away, so neighbours differ. */
function coloursOfCells({ stations }) {
  const colours = [];
  for (const [x, y] of stations) {
    const gaps = PALETTE.map((colour) => smallest(colours.flatMap((used, j) => (used === colour ? [Math.hypot(stations[j][0] - x, stations[j][1] - y)] : []))));
    colours.push(PALETTE[gaps.indexOf(largest(gaps))]);
  }
  return colours;
}

const CELL_COLOURS = coloursOfCells(planOf(PAGE.runs[0].network));
const colourOf = (node) => (node === CONTROLLER ? INK : CELL_COLOURS[node]);

class NetworkMap {
  constructor(box, run) {
    const { network, options, wiring } = (this.run = run);
    const plan = planOf(network);
    const everything = [...plan.stations, ...plan.users, plan.controller, ...plan.cells.flat()];
    const [xs, ys] = [0, 1].map((axis) => everything.map((point) => point[axis]));
    const [left, right, bottom, top] = [smallest(xs), largest(xs), smallest(ys), largest(ys)];
    const [width, height] = (this.extent = isPhone() ? PHONE_MAP : run.time ? NARROW_MAP : WIDE_MAP);
    const [margin, keyHeight] = [plan.cells.length ? 20 : 90, isPhone() ? 110 : 0];
    const across = width - (isPhone() ? margin : run.time ? 120 : 230);
    const zoom = Math.min(across / (right - left || 1), (height - margin - keyHeight) / (top - bottom || 1));
    const place = ([x, y]) => [width / 2 + (x - (left + right) / 2) * zoom, (height + keyHeight) / 2 - (y - (top + bottom) / 2) * zoom];

    this.size = Math.max(0.35, Math.min(1, 2.4 / Math.sqrt(plan.stations.length)));
    this.room = new Room(this.extent);
    const key = [plan.metric ? this.scaleBar(zoom) : this.fixedText(4, height - 12, "schematic: no positions", "start"), this.key(run)];
    this.stations = plan.stations.map(place);
    this.serving = network.serving;
    for (const at of this.stations) this.room.taken.push([at[0], at[1] - 4 * this.size, 32 * this.size, 32 * this.size]);
    this.sites = placesOfSites(wiring, [place(plan.controller), ...this.stations]);
    const host = options.controller_host;
    this.controller = host === undefined ? this.sites[0] : between(this.stations[host], this.sites[0], 0.45);
    if (wiring.isDirect) this.sites[0] = this.controller;
    if (run.hasController) this.room.taken.push([...this.controller, ...[0, 1].map(() => 32 * Math.max(this.size, 0.6))]);
    const switches = this.switches(run);
    this.statuses = new Map();
    const nodes = nodesOf(run).map((node) => this.node(node));
    this.numbersUsers = this.size >= 0.9 && plan.users.length <= MOST_NUMBERED_USERS;
    this.users = plan.users.map(place).map((at) => (this.numbersUsers ? this.room.take(at, [27, 27]) : at));
    for (const layer of ["rays", "people", "wires", "packets"]) this[layer] = svg("g");
    box.replaceChildren(
      svg(
        "svg",
        { viewBox: `0 0 ${width} ${height}`, "font-size": 18, role: "img", "aria-label": "The network" },
        plan.cells.map((corners, j) =>
          svg("polygon", { class: "cell", points: corners.map(place).join(" "), fill: `${colourOf(j)}1c`, stroke: FAINT }),
        ),
        wiring.cables.map(([one, other]) => {
          const [[x1, y1], [x2, y2]] = [this.sites[one], this.sites[other]];
          return svg("line", { class: "cable", x1, y1, x2, y2, stroke: wiring.isDirect ? FAINT : "#8f99a4", "stroke-width": (wiring.isDirect ? 2 : 3) * this.size });
        }),
        [this.rays, this.wires, this.people, switches, nodes, this.packets, key],
      ),
    );
  }

  at(node) {
    return node === CONTROLLER ? this.controller : this.stations[node];
  }

  /** The sites that only forward. The controller's is one of them if no controller works there. */
  switches({ wiring, hasController, options }) {
    const isVacant = (!hasController || options.controller_host !== undefined) && !wiring.isDirect && wiring.cables.some(([site]) => site === 0);
    return [...(isVacant ? [0] : []), ...range(this.stations.length + 1, this.sites.length)].map((site) => {
      const [x, y] = (this.sites[site] = this.sites.length > MOST_NUMBERED_USERS ? this.sites[site] : this.room.take(this.sites[site], [22, 22]));
      const title = svg("title", {}, site ? `the switch ${wiring.sites[site]}` : "the controller's site, which forwards");
      return svg("path", { class: "switch", d: `M${x} ${y - 11}l11 11l-11 11l-11 -11Z`, fill: "#6b7683", stroke: "white" }, title);
    });
  }

  /** A red ring goes as far round a user as the share of its rate that it missed. */
  ring([x, y], missed) {
    const look = { fill: "none", stroke: LEAK, "stroke-width": 7 * this.size, pathLength: 1, "stroke-dasharray": `${missed} 1` };
    return missed > 0.02 && svg("circle", { class: "missed", cx: x, cy: y, r: 18 * this.size, transform: `rotate(-90 ${x} ${y})`, ...look });
  }

  person(at, n, { rates, meant, busy }, isWatched) {
    const halo = isWatched && svg("circle", { class: "watched", cx: at[0], cy: at[1], r: 34 * this.size, fill: "#ffd84d", opacity: 0.6 });
    if (busy && !busy[n]) return [halo, svg("circle", { class: "idle", cx: at[0], cy: at[1], r: 4 * this.size, fill: "#9aa3ad" }, svg("title", {}, `user ${n}, idle`))];
    return [halo, meant && meant[n] > largest(meant) / 100 && this.ring(at, 1 - rates[n] / meant[n]), this.user(at, n, !meant && isUnserved(rates, n))];
  }

  user([x, y], n, unserved) {
    const look = unserved ? { class: "unserved", fill: "#e3e6ea", stroke: "#7b8591", "stroke-dasharray": "3 3" } : { fill: "white", stroke: colourOf(this.serving[n]) };
    const title = svg("title", {}, `user ${n}${unserved ? ", unserved" : ""}`);
    return [
      svg("circle", { cx: x, cy: y, r: this.numbersUsers ? 12 : 7 * this.size, "stroke-width": 3 * this.size, ...look }, title),
      this.numbersUsers && label(x, y, String(n), { "font-size": 14 }),
    ];
  }

  /** A node's mark, its name, and whether it computes or waits. On a crowded map only a disc shows that. */
  node(node) {
    const [[x, y], size] = [this.at(node), Math.max(this.size, node === CONTROLLER ? 0.6 : 0)];
    const disc = svg("circle", { class: "at-work", cx: x, cy: y, r: 25 * size, fill: "#ffd84d", stroke: INK, visibility: "hidden" });
    const hasStatus = showsWork(this.run) && this.size >= 0.9;
    const name = node === CONTROLLER ? "" : nameOf(node);
    const [nameHeight, statusHeight] = [name ? 25 * size : 0, hasStatus ? 17 : 0];
    const box = [Math.max(textWidth(name, 20 * size), hasStatus ? textWidth("computing", 12.5) : 0), nameHeight + statusHeight];
    const side = name && this.controller[1] - y > Math.abs(this.controller[0] - x) ? -1 : 1; // away from its cable
    const [left, middle] = box[1] ? this.room.take([x, y + side * ((side > 0 && name ? 13 : 21) * size + box[1] / 2)], box) : [x, y];
    const status = hasStatus && label(left, middle + nameHeight / 2, "", { class: "status halo", "font-size": 13 });
    this.statuses.set(node, { disc, status });
    const mark = name
      ? svg("path", { d: "M0 -20L16 12H-16Z", fill: colourOf(node), stroke: "white", "stroke-width": 2 })
      : [svg("rect", { x: -15, y: -15, width: 30, height: 30, rx: 6, fill: INK }), label(0, 0, "C", { style: "fill: white", "font-weight": 650 })];
    const title = name && label(left, middle - statusHeight / 2, name, { class: "halo", "font-weight": 650, "font-size": 20 * size });
    return [disc, svg("g", { transform: `translate(${x} ${y}) scale(${size})` }, mark), title, status];
  }

  fixedText(x, y, text, anchor) {
    const width = textWidth(text, 14);
    this.room.taken.push([x + (anchor === "start" ? width : -width) / 2, y, width, 22]);
    return label(x, y, text, { "text-anchor": anchor, "font-size": isPhone() ? 14 : 16 });
  }

  scaleBar(zoom) {
    const metres = ticksBetween(0, 60 / zoom, 1.2)[1] ?? ticksBetween(0, 120 / zoom, 2)[1];
    const y = this.extent[1] - 10;
    return [
      svg("path", { d: `M20 ${y - 6}v6h${metres * zoom}v-6`, fill: "none", stroke: INK }),
      this.fixedText(20, y - 20, `${real(metres)} m`, "start"),
    ];
  }

  key({ hasController, time, wiring }) {
    const right = this.extent[0] - 4;
    const sample = (row, db, fill, text) => [
      ray([right - 36, 36 + 26 * row], [right, 36 + 26 * row], db, this.size, { fill, opacity: 0.7 }, text),
      this.fixedText(right - 42, 36 + 26 * row, text, "end"),
    ];
    const forwards = !wiring.isDirect && (!hasController || wiring.sites.length > this.run.network.antennas.length + 1);
    const marks = [hasController && "■ controller", forwards && "◆ switch", "▲ base station", "○ user", time?.busy && "· idle user", ...(time ? ["red ring: rate", "that it missed"] : ["◌ unserved"])];
    return [
      marks.filter(Boolean).map((text, i) => this.fixedText(4, 14 + 22 * i, text, "start")),
      this.fixedText(right, 12, "over the noise", "end"),
      [sample(0, 20, PALETTE[0], "signal, +20 dB"), sample(1, 10, LEAK, "leak, +10 dB"), sample(2, 0, LEAK, "leak, 0 dB")],
    ];
  }

  lanesOf({ sender, receiver, fate }) {
    const { wiring, options } = this.run;
    const isHosted = options.controller_host !== undefined && !wiring.isDirect && fate !== "free";
    const [from, to] = [sender, receiver].map((node) => this.at(node === CONTROLLER && isHosted ? options.controller_host : node));
    const stops = [from, ...(wiring.forwarders[`${sender} ${receiver}`] ?? []).map((site) => this.sites[site]), to];
    return stops.slice(1).map((stop, hop) => laneBetween(stops[hop], stop, this.size));
  }

  show(step, messages, state, watchedUser) {
    const { wiring } = this.run;
    this.step = step;
    this.spells = step.window ? spellsWithin(this.run, step.window) : [];
    this.rays.replaceChildren(svg("g", {}, state.beams && raysOf(this, state, watchedUser)));
    this.people.replaceChildren(svg("g", {}, this.users.map((at, n) => this.person(at, n, state, n === watchedUser))));
    const room = new Room(this.extent, this.room.taken);
    const broken = wiring.cables.filter((cable) => step.window && isDown(cable, instantOf(step, RESTING_SHARE)));
    const outages = broken.map(([one, other]) => downMarks(this.sites[one], this.sites[other], this.size, broken.length <= MOST_NAMED_OUTAGES && room));
    const queues = (wiring.queues[step.index] ?? []).map(([from, to, count]) => queueMarks(laneBetween(this.sites[from], this.sites[to], this.size), count, this.size, room));
    const labelled = !this.run.time && messages.length <= MOST_LABELLED_MESSAGES;
    const isLost = ({ fate }) => fate === "lost"; // it has a label, so it takes its room first
    this.flights = messages.toSorted((a, b) => isLost(b) - isLost(a)).map((message) => {
      const [packet, box] = message.news ? this.newsPacket(message.news) : this.packet(message, labelled);
      const flight = { message, packet, lanes: this.lanesOf(message), shift: [0, 0] };
      if (messages.length > MOST_TIDIED_PACKETS) return flight;
      const rest = this.placeOf(flight, RESTING_SHARE);
      const free = labelled || message.news || isLost(message) ? room.take(rest, box) : room.nearest(rest, box);
      return { ...flight, shift: [free[0] - rest[0], free[1] - rest[1]] };
    });
    const arrows = this.run.time ? [] : this.flights.map(({ lanes, message: { fate } }) => lanes.map((lane) => arrow(...lane, fate === "lost" ? LOST : INK, 1.6 * this.size, fate === "lost")));
    this.wires.replaceChildren(svg("g", {}, arrows, outages));
    this.packets.replaceChildren(svg("g", {}, queues, this.flights.map((flight) => flight.packet)));
  }

  newsPacket(text) {
    const width = textWidth(text, 17);
    const packet = svg(
      "g",
      { class: "packet news" },
      svg("rect", { x: -width / 2, y: -14, width, height: 28, rx: 14, fill: "#ffd84d", stroke: INK, "stroke-width": 1.5 }),
      label(0, 0, text, { "font-size": 18, "font-weight": 600 }),
    );
    return [packet, [width + 3, 31]];
  }

  packet({ form, fate, sender, span }, labelled) {
    const quantised = form.parts.some((part) => part.quantised);
    const text = fate === "lost" ? "✕ lost" : `${quantised ? "≈ " : ""}${compact(form.bits)} bit`;
    const [width, height] = labelled ? [textWidth(text, 14) + 8, 24] : [0, 1].map(() => (span ? 6 : 13) * this.size);
    const edge = fate === "lost" ? LOST : colourOf(sender);
    const fill = labelled || fate === "lost" ? "white" : edge;
    const packet = svg(
      "g",
      { class: `packet ${fate}` },
      svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: quantised ? 0 : height / 2, fill, stroke: edge, "stroke-width": 2.5 }),
      labelled ? label(0, 0, text, { "font-size": 15, "font-weight": 600 }) : fate === "lost" && label(0, 0, "✕"),
    );
    return [packet, [width, height].map((side) => Math.max(side, fate === "lost" ? 21 : 0) + 4)];
  }

  /** Where a message is, this share of the way through the step. One that is quicker than a slot takes the whole slot. */
  placeOf({ message: { times, span }, lanes }, share) {
    const isClocked = times?.length === 2 * lanes.length + 1 && times.at(-1) > times[0] && (!span || span[1] - span[0] > 1);
    if (isClocked) return placeAlong(lanes, wiresCrossed(times, instantOf(this.step, share)));
    const done = span ? (this.step.index + share - span[0]) / (span[1] - span[0]) : share;
    return placeAlong(lanes, Math.max(0, done) * lanes.length);
  }

  fly(share) {
    for (const flight of this.flights) {
      const [x, y] = this.placeOf(flight, share);
      flight.packet.setAttribute("transform", `translate(${x + flight.shift[0]} ${y + flight.shift[1]})`);
    }
    const isOver = !this.run.time && !this.step.messages.length;
    for (const [node, { disc, status }] of showsWork(this.run) ? this.statuses : []) {
      const works = isAtWork(this.spells, node, instantOf(this.step, share));
      disc.setAttribute("visibility", works ? "visible" : "hidden");
      if (status) status.textContent = hasGone(this.run, this.step, node) ? "gone" : works ? "computing" : isOver ? "done" : "waiting";
    }
  }
}
