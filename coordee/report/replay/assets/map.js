// The cells on a map, or a schematic, with the current step's messages on their links.

const [WIDE_MAP, NARROW_MAP] = [[760, 520], [590, 430]]; // in time, two stand side by side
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

class NetworkMap {
  constructor(box, run) {
    const { network, options } = run;
    const plan = network.stations && network.users ? geographic(network) : schematic(network);
    const everything = [...plan.stations, ...plan.users, plan.controller, ...plan.cells.flat()];
    const [xs, ys] = [0, 1].map((axis) => everything.map((point) => point[axis]));
    const [left, right, bottom, top] = [smallest(xs), largest(xs), smallest(ys), largest(ys)];
    const [width, height] = (this.extent = run.time ? NARROW_MAP : WIDE_MAP);
    const margin = plan.cells.length ? 20 : 90;
    const zoom = Math.min((width - (run.time ? 120 : 230)) / (right - left || 1), (height - margin) / (top - bottom || 1));
    const place = ([x, y]) => [width / 2 + (x - (left + right) / 2) * zoom, height / 2 - (y - (top + bottom) / 2) * zoom];

    this.size = Math.max(0.35, Math.min(1, 2.4 / Math.sqrt(plan.stations.length)));
    this.stations = plan.stations.map(place);
    this.users = plan.users.map(place);
    this.serving = network.serving;
    this.controller = place(plan.controller);
    if (options.controller_host !== undefined) {
      this.controller = between(this.stations[options.controller_host], this.controller, 0.45);
    }
    this.rays = svg("g");
    this.people = svg("g");
    this.wires = svg("g");
    this.packets = svg("g");
    box.replaceChildren(
      svg(
        "svg",
        { viewBox: `0 0 ${width} ${height}`, "font-size": 18, role: "img", "aria-label": "The network" },
        plan.cells.map((corners, j) =>
          svg("polygon", { points: corners.map(place).join(" "), fill: `${colourOf(j)}1c`, stroke: FAINT }),
        ),
        this.links(run),
        this.rays,
        this.wires,
        this.people,
        this.stations.map((at, j) => this.station(at, j)),
        run.hasController && this.controllerMark(),
        this.packets,
        plan.metric ? this.scaleBar(zoom) : label(4, height - 12, "schematic: no positions", { "text-anchor": "start" }),
        this.key(run),
      ),
    );
  }

  at(node) {
    return node === CONTROLLER ? this.controller : this.stations[node];
  }

  links(run) {
    return run.links.map(({ sender, receiver }) => {
      const [[x1, y1], [x2, y2]] = [this.at(sender), this.at(receiver)];
      return svg("line", { x1, y1, x2, y2, stroke: FAINT, "stroke-width": 2 * this.size });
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
      svg("circle", { cx: x, cy: y, r: this.size < 0.9 ? 7 * this.size : 12, "stroke-width": 3 * this.size, ...look }, title),
      this.size >= 0.9 && label(x, y, String(n), { "font-size": 14 }),
      this.size >= 0.9 && unserved && label(x, y + 23, "unserved", { class: "halo", "font-size": 14 }),
    ];
  }

  station([x, y], j) {
    const linkBelow = this.controller[1] - y > Math.abs(this.controller[0] - x);
    return svg(
      "g",
      { transform: `translate(${x} ${y}) scale(${this.size})` },
      svg("path", { d: "M0 -20L16 12H-16Z", fill: colourOf(j), stroke: "white", "stroke-width": 2 }),
      label(0, linkBelow ? -33 : 27, nameOf(j), { class: "halo", "font-weight": 650, "font-size": 20 }),
    );
  }

  controllerMark() {
    const [x, y] = this.controller;
    return svg(
      "g",
      { transform: `translate(${x} ${y}) scale(${Math.max(this.size, 0.6)})` },
      svg("rect", { x: -15, y: -15, width: 30, height: 30, rx: 6, fill: INK }),
      label(0, 0, "C", { style: "fill: white", "font-weight": 650 }),
    );
  }

  scaleBar(zoom) {
    const metres = ticksBetween(0, 60 / zoom, 1.2)[1] ?? ticksBetween(0, 120 / zoom, 2)[1];
    const y = this.extent[1] - 10;
    return [
      svg("path", { d: `M20 ${y - 6}v6h${metres * zoom}v-6`, fill: "none", stroke: INK }),
      label(20, y - 20, `${real(metres)} m`, { "text-anchor": "start", "font-size": 16 }),
    ];
  }

  key({ hasController, time }) {
    const [right, look] = [this.extent[0] - 4, { "text-anchor": "end", "font-size": 16 }];
    const sample = (row, db, fill, text) => [
      ray([right - 36, 36 + 26 * row], [right, 36 + 26 * row], db, this.size, { fill, opacity: 0.7 }, text),
      label(right - 42, 36 + 26 * row, text, look),
    ];
    return [
      [hasController && "■ controller", "▲ base station", "○ user", time?.busy && "· idle user", time && "red ring: rate", time && "that it missed"].filter(Boolean).map((text, i) => label(4, 14 + 22 * i, text, { ...look, "text-anchor": "start" })),
      label(right, 12, "over the noise", look),
      [sample(0, 20, PALETTE[0], "signal, +20 dB"), sample(1, 10, LEAK, "leak, +10 dB"), sample(2, 0, LEAK, "leak, 0 dB")],
    ];
  }

  show(messages, state, watchedUser) {
    this.rays.replaceChildren(svg("g", {}, state.beams && raysOf(this, state, watchedUser)));
    this.people.replaceChildren(svg("g", {}, this.users.map((at, n) => this.person(at, n, state, n === watchedUser))));
    this.flights = messages.map((message) => {
      const [from, to] = [this.at(message.sender), this.at(message.receiver)];
      // Opposite directions keep to their own side of the link.
      const side = polar(5 * this.size, Math.atan2(to[1] - from[1], to[0] - from[0]) + Math.PI / 2);
      const [start, end] = [from, to].map(([x, y]) => [x + side[0], y + side[1]]);
      const clear = Math.min(0.4, (26 * this.size) / (Math.hypot(to[0] - from[0], to[1] - from[1]) || 1));
      const lost = message.fate === "lost";
      const wire = arrow(between(start, end, clear), between(start, end, 1 - clear), lost ? LOST : INK, 1.6 * this.size, lost);
      // A lost message veers off its link, or the one resent in its place would hide it.
      const aim = lost ? [end[0] + 32 * side[0], end[1] + 16 * side[1]] : end;
      const labelled = !message.span && messages.length <= MOST_LABELLED_MESSAGES;
      const packet = message.news ? this.newsPacket(message.news) : this.packet(message, labelled);
      // In time a message keeps clear of the nodes at its ends, and its link needs no arrow.
      if (message.span) return { start: between(start, aim, clear), end: between(start, aim, 1 - clear), lost, span: message.span, packet };
      return { start, end: aim, lost, wire, packet };
    });
    this.wires.replaceChildren(svg("g", {}, this.flights.map((flight) => flight.wire)));
    this.packets.replaceChildren(svg("g", {}, this.flights.map((flight) => flight.packet)));
  }

  newsPacket(text) {
    const width = text.length * 10 + 12;
    return svg(
      "g",
      { class: "packet news" },
      svg("rect", { x: -width / 2, y: -14, width, height: 28, rx: 14, fill: "#ffd84d", stroke: INK, "stroke-width": 1.5 }),
      label(0, 0, text, { "font-size": 18, "font-weight": 600 }),
    );
  }

  packet({ form, fate, sender, span }, labelled) {
    const quantised = form.parts.some((part) => part.quantised);
    const text = fate === "lost" ? "✕ lost" : `${quantised ? "≈ " : ""}${compact(form.bits)} bit`;
    const [width, height] = labelled ? [text.length * 8.4 + 12, 24] : [0, 1].map(() => (span ? 6 : 13) * this.size);
    const edge = fate === "lost" ? LOST : colourOf(sender);
    const fill = labelled || fate === "lost" ? "white" : edge;
    return svg(
      "g",
      { class: `packet ${fate}` },
      svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: quantised ? 0 : height / 2, fill, stroke: edge, "stroke-width": 2.5 }),
      labelled ? label(0, 0, text, { "font-size": 15, "font-weight": 600 }) : fate === "lost" && label(0, 0, "✕"),
    );
  }

  /** Put the messages this share of the way along their links. A lost one gets no further than half.
   * In time, `slot` and the share give the moment, and each message has its own span of slots. */
  fly(moment, slot) {
    for (const { start, end, lost, span, packet } of this.flights) {
      const share = span ? Math.max(0, Math.min(1, (slot + moment - span[0]) / (span[1] - span[0]))) : moment;
      const [x, y] = between(start, end, lost ? Math.min(share, 0.5) : share);
      packet.setAttribute("transform", `translate(${x} ${y})`);
    }
  }
}
