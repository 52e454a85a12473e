// One run's map: its cells, nodes and users, and on them the state and the messages of the current step.

const MAP_UNITS_PER_REM = 17.5;
const ROOMY_SPACING = 170; // between BSs: from here on, marks have their full size
const [MOST_NUMBERED_USERS, MOST_NAMED_SWITCHES] = [60, 16]; // before zooming

class NetworkMap {
  constructor(box, run, viewport) {
    Object.assign(this, { run, viewport, statuses: new Map() });
    box.replaceChildren();
    const unit = parseFloat(getComputedStyle(document.documentElement).fontSize) / MAP_UNITS_PER_REM;
    this.view = [box.clientWidth, box.clientHeight].map((pixels) => Math.max(pixels / unit, 100));
    this.extent = this.view.map((side) => side * viewport.zoom);
    this.room = new Room(this.extent);
    const plan = planOf(run, viewport.byTopology);
    const [place, scale] = this.fitted(plan);
    this.remark = svg("g", {}, plan.remark ? this.footnote(plan.remark, 12) : this.scaleBar(scale));
    this.isTopology = Boolean(plan.isTopology);
    this.placeSites(plan, place);
    this.numbersUsers = this.size >= 0.85 && plan.users.length <= MOST_NUMBERED_USERS * viewport.zoom ** 2;
    if (this.isTopology && !this.numbersUsers) this.room.taken.push(...plan.users.map((at) => [...place(at), 10, 10]));
    const marks = [this.switches.map((site) => this.switchMark(site)), nodesOf(run).map((node) => this.nodeMark(node))];
    this.users = plan.users.map(place).map((at) => (this.numbersUsers ? this.room.take(at, [27, 27]) : at));
    const cells = plan.cells.map((corners, j) => svg("polygon", { class: "cell", points: corners.map(place).join(" "), fill: `${colourOf(j)}1c`, stroke: FAINT }));
    for (const layer of ["rays", "routes", "people", "packets"]) this[layer] = svg("g");
    const layers = [cells, this.rays, this.links.drawn(), sharedDataOf(this), this.routes, this.people, marks, this.packets, this.links.bottleneckLabel(this.room), this.remark];
    box.append((this.picture = svg("svg", { "font-size": MAP_FONT, role: "img", "aria-label": "The network" }, layers)));
    this.pan();
  }

  /** A function from the plan's coordinates to the map's, and its scale. */
  fitted({ stations, users, sites, cells }) {
    const everything = [...stations, ...users, ...sites.values(), ...cells.flat()];
    const [[left, right], [bottom, top]] = [0, 1].map((axis) => [smallest, largest].map((end) => end(everything.map((point) => point[axis]))));
    const [[width, height], margin] = [this.extent, cells.length ? 16 : 70];
    const scale = Math.min((width - margin) / (right - left || 1), (height - margin) / (top - bottom || 1));
    return [([x, y]) => [width / 2 + (x - (left + right) / 2) * scale, height / 2 - (y - (top + bottom) / 2) * scale], scale];
  }

  placeSites(plan, place) {
    const { wiring, options, hasController } = this.run;
    this.stations = plan.stations.map(place);
    this.roominess = leastSpacing(this.stations) / ROOMY_SPACING;
    this.size = Math.max(plan.isTopology && plan.sites.size < 30 ? 0.7 : 0.3, Math.min(1, this.roominess));
    this.places = new Map([...[...plan.sites].map(([site, at]) => [site, place(at)]), ...this.stations.map((at, j) => [j + 1, at])]);
    const host = options.controller_host;
    const controller = host === undefined ? this.places.get(0) : between(this.stations[host], this.places.get(0), 0.45);
    if (wiring.isDirect) this.places.set(0, controller);
    placeSwitches(wiring, this.places, this.size);
    this.places.set(CONTROLLER_NODE, controller);
    // The controller's site only forwards if no controller works there.
    const isVacant = (!hasController || host !== undefined) && !wiring.isDirect && wiring.links.some(([site]) => site === 0);
    this.switches = wiring.sites.filter((site) => site > this.stations.length || (site === 0 && isVacant));
    const marks = [...nodesOf(this.run).map(siteOfNode), ...this.switches].map((site) => this.places.get(site));
    for (const [x, y] of marks) this.room.taken.push([x, y - 2 * this.size, 32 * this.size, 36 * this.size]);
    this.links = new Links(this.run, this.places, marks, this.size);
  }

  /** Show the part of the map that the viewport has chosen. */
  pan() {
    const corner = this.viewport.centre.map((share, axis) => share * this.extent[axis] - this.view[axis] / 2);
    this.picture.setAttribute("viewBox", [...corner, ...this.view].join(" "));
    this.remark.setAttribute("transform", `translate(${corner})`);
  }

  footnote(text, above) {
    const [width, y] = [textWidth(text, MAP_FONT), this.view[1] - above];
    if (this.viewport.zoom === 1) this.room.taken.push([4 + width / 2, y, width, 22]);
    return label(4, y, text, { class: "halo", "text-anchor": "start" });
  }

  scaleBar(scale) {
    const metres = ticksBetween(0, 160 / scale, 4)[1];
    return [svg("path", { d: `M4 ${this.view[1] - 10}v6h${metres * scale}v-6`, fill: "none", stroke: INK }), this.footnote(`${real(metres)} m`, 22)];
  }

  switchMark(site) {
    const [[x, y], reach] = [this.places.get(site), 11 * Math.max(this.size, 0.6)];
    const name = this.run.wiring.names[site];
    const isNamed = name !== undefined && this.switches.length <= MOST_NAMED_SWITCHES * this.viewport.zoom ** 2;
    const diamond = { class: "switch", d: `M${x} ${y - reach}l${reach} ${reach}l${-reach} ${reach}l${-reach} ${-reach}Z`, fill: "#6b7683", stroke: "white" };
    return [svg("path", diamond, svg("title", {}, `${siteName(this.run, site)}, which forwards`)), isNamed && this.room.label([x, y + 27 * this.size], name, { "font-style": "italic" })];
  }

  /** A node's mark, its names, and whether it computes or waits. On a crowded map only a disc shows that. */
  nodeMark(node) {
    const isController = node === CONTROLLER;
    const [[x, y], size] = [this.places.get(siteOfNode(node)), Math.max(this.size, isController ? 0.7 : 0)];
    const isMpi = this.run.forms.some((form) => form?.at);
    const hasStatus = (showsWork(this.run) && this.roominess >= 1.1) || hasCrashed(this.run, node, Infinity);
    const lines = [
      !isController && [this.size < 0.4 ? String(node) : nameOf(node), { "font-weight": 650, "font-size": Math.max(MAP_FONT, 19 * size) }],
      isMpi && this.size >= 0.6 && [`rank ${node + 1}`, {}],
      !this.switches.includes(node + 1) && node + 1 in this.run.wiring.names && [this.run.wiring.names[node + 1], { "font-style": "italic" }],
      hasStatus && ["computing", { class: "status halo" }],
    ].filter(Boolean);
    const box = [largest(lines.map(([text, look]) => textWidth(text, look["font-size"] ?? MAP_FONT - 1))), 20 * lines.length + 2];
    const toController = this.places.get(CONTROLLER_NODE).map((each, axis) => each - [x, y][axis]);
    const isAbove = this.isTopology ? y < this.extent[1] / 2 : toController[1] > Math.abs(toController[0]); // away from its links
    const side = isAbove ? -1 : 1;
    const [left, middle] = lines.length ? this.room.take([x, y + side * (19 * size + box[1] / 2)], box) : [x, y];
    const texts = lines.map(([text, look], n) => label(left, middle + 20 * (n - (lines.length - 1) / 2), text, { class: "halo", ...look }));
    const disc = svg("circle", { class: "at-work", cx: x, cy: y, r: 25 * size, fill: HIGHLIGHT, stroke: INK, visibility: "hidden" });
    const mark = isController
      ? [svg("rect", { x: -15, y: -15, width: 30, height: 30, rx: 6, fill: INK }), label(0, 0, "C", { style: "fill: white", "font-weight": 650, "font-size": 21.5 })]
      : svg("path", { d: "M0 -20L16 12H-16Z", fill: colourOf(node), stroke: "white", "stroke-width": 2 });
    const cross = svg("path", { class: "crashed", d: "M-19 -21L19 17M19 -21L-19 17", stroke: INTERFERENCE, "stroke-width": 6, display: "none" });
    this.statuses.set(node, { disc, cross, status: hasStatus && texts.at(-1) });
    return [disc, svg("g", { class: "node", transform: `translate(${x} ${y}) scale(${size})` }, mark, cross), texts];
  }

  /** A red ring goes as far round a user as the share of its intended rate that it missed. */
  ring([x, y], missed) {
    const look = { fill: "none", stroke: INTERFERENCE, "stroke-width": 7 * this.size, pathLength: 1, "stroke-dasharray": `${missed} 1` };
    return missed > 0.02 && svg("circle", { class: "missed", cx: x, cy: y, r: 18 * this.size, transform: `rotate(-90 ${x} ${y})`, ...look });
  }

  userMark([x, y], n, { rates, intended, active, servers }, isWatched) {
    const halo = isWatched && svg("circle", { class: "watched", cx: x, cy: y, r: 34 * this.size, fill: HIGHLIGHT, opacity: 0.6 });
    if (active && !active[n]) return [halo, svg("circle", { class: "inactive", cx: x, cy: y, r: 4 * this.size, fill: "#9aa3ad" }, svg("title", {}, `user ${n}, inactive`))];
    const unserved = !intended && isUnserved(rates, n);
    const look = unserved ? { class: "unserved", fill: "#e3e6ea", stroke: "#7b8591", "stroke-dasharray": "3 3" } : { fill: "white", stroke: colourOf(this.run.network.serving[n]) };
    return [
      halo,
      intended && intended[n] > largest(intended) / 100 && this.ring([x, y], 1 - rates[n] / intended[n]),
      svg("circle", { cx: x, cy: y, r: this.numbersUsers ? 12 : 7 * this.size, "stroke-width": 3 * this.size, ...look }, svg("title", {}, `user ${n}${unserved ? ", unserved" : servers ? `, served by ${serversText(servers[n])}` : ""}`)),
      this.numbersUsers && label(x, y, String(n)),
    ];
  }

  show(step, messages, state, watchedUser) {
    this.step = step;
    this.work = step.window ? workWithin(this.run, step.window) : [];
    const isAboutLinks = (this.isTopology && watchedUser === undefined) || collectiveAt(this.run, step);
    this.rays.replaceChildren(svg("g", { opacity: isAboutLinks ? 0.25 : 1 }, state.received && raysOf(this, state, watchedUser)));
    this.people.replaceChildren(svg("g", {}, this.users.map((at, n) => this.userMark(at, n, state, n === watchedUser))));
    const room = new Room(this.extent, this.room.taken);
    const [queues, outages] = [this.links.queues(step, room), this.links.outages(step, room)];
    this.flights = flightsOf(this, step, messages, room);
    this.routes.replaceChildren(svg("g", {}, collectiveOf(this, step), !this.run.time && this.flights.map((flight) => arrowsOf(this, flight)), outages));
    this.packets.replaceChildren(svg("g", {}, queues, this.flights.map((flight) => flight.packet)));
  }

  /** Move the messages and the nodes' states to this share of the step. */
  fly(share) {
    const { run, step } = this;
    for (const flight of this.flights) flight.fly(share);
    for (const [node, { disc, cross, status }] of this.statuses) {
      const crashed = hasCrashedBy(run, step, node);
      const works = !crashed && this.work.length > 0 && isAtWork(this.work, node, instantOf(step, share));
      disc.setAttribute("visibility", works ? "visible" : "hidden");
      cross.setAttribute("display", crashed ? "inline" : "none");
      const activity = works ? "computing" : isAnswer(run, step) ? "ended" : "waiting";
      if (status) status.textContent = crashed ? "crashed" : hasDroppedOut(run, step, node) ? "gone" : showsWork(run) ? activity : "";
    }
  }
}
