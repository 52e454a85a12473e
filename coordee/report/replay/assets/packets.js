// The current step's messages on the map, each on its way along the links of its route.

const MOST_LABELLED_MESSAGES = 6;
const MOST_TIDIED_PACKETS = 120;
const CONTROLLER_NODE = -1; // as a site: where the controller is drawn, which differs from site 0 if a BS hosts it

const siteOfNode = (node) => (node === CONTROLLER ? CONTROLLER_NODE : node + 1);

/** The pairs of sites that a message passes in turn. One that needs no link goes straight. */
function hopsOf(run, message) {
  const sites = run.wiring.routes[pairOf(message)] ?? [message.sender, message.receiver].map(siteOfNode);
  return sites.slice(1).map((site, hop) => [sites[hop], site]);
}

/** The hop that a message has reached, and the share of it. `times` has when it reaches and leaves each link's queue, and last its arrival. */
function progressAt(times, seconds) {
  const hops = (times.length - 1) / 2;
  const hop = range(0, hops).find((each) => seconds < times[2 * each + 2]) ?? hops - 1;
  const [leaves, arrives] = times.slice(2 * hop + 1);
  return [hop, seconds <= leaves ? 0 : Math.min(1, (seconds - leaves) / (arrives - leaves))];
}

function pill(text, look, attributes) {
  const [width, height] = [textWidth(text, MAP_FONT) + 6, 24];
  const shape = svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: height / 2, "stroke-width": 2.5, ...look });
  return [svg("g", attributes, shape, label(0, 0, text, { "font-weight": 600 })), [width + 4, height + 4]];
}

/** A message's mark, and the room that it takes. */
function packetOf({ form, fate, sender, span, update }, isLabelled, size) {
  const highlighted = { fill: HIGHLIGHT, stroke: INK, "stroke-width": 1.5 };
  if (update?.text) return pill(update.text, highlighted, { class: "packet update" });
  if (update) return [svg("circle", { class: "packet update", r: 7, ...highlighted }), [14, 14]];
  const [isLost, quantised] = [fate === "lost", form.parts.some((part) => part.quantised)];
  const look = { fill: isLabelled || isLost ? "white" : colourOf(sender), stroke: isLost ? LOST : colourOf(sender), ...(quantised && { rx: 0 }) };
  if (isLabelled) return pill(isLost ? "✕ lost" : `${quantised ? "≈ " : ""}${compact(form.bits)} bit`, look, { class: `packet ${fate}` });
  const side = (span ? 6 : 13) * size;
  const shape = svg("rect", { x: -side / 2, y: -side / 2, width: side, height: side, rx: side / 2, "stroke-width": 2.5, ...look });
  return [svg("g", { class: `packet ${fate}` }, shape, isLost && label(0, 0, "✕")), [0, 1].map(() => Math.max(side, isLost ? 21 : 0) + 4)];
}

class Flight {
  constructor(map, step, message, isLabelled) {
    Object.assign(this, { step, message, hops: hopsOf(map.run, message), shift: [0, 0] });
    this.courses = this.hops.map((hop) => map.links.course(...hop));
    [this.packet, this.box] = packetOf(message, isLabelled, map.size);
    this.packet.dataset.receiver = message.receiver;
    this.hasText = isLabelled || Boolean(message.update?.text) || message.fate === "lost";
  }

  /** The hop and the share of it, this far through the step. A message that is quicker than a slot takes the whole slot. */
  progress(share) {
    const { times, span } = this.message;
    const isClocked = times?.length === 2 * this.hops.length + 1 && times.at(-1) > times[0] && (!span || span[1] - span[0] > 1);
    if (isClocked) return progressAt(times, instantOf(this.step, share));
    const crossed = this.hops.length * Math.max(0, span ? (this.step.slot + share - span[0]) / (span[1] - span[0]) : share);
    const hop = Math.min(Math.floor(crossed), this.hops.length - 1);
    return [hop, Math.min(1, crossed - hop)];
  }

  placeAt(share) {
    const [hop, along] = this.progress(share);
    return this.courses[hop](along);
  }

  /** Move aside from the labels. A text is then tied to its true place, and a dot in a queue or a stream stays where it is. */
  findRoom(room) {
    if (!this.hasText && (this.message.span || this.progress(RESTING_SHARE)[1] === 0)) return;
    const rest = this.placeAt(RESTING_SHARE);
    const free = this.hasText ? room.take(rest, this.box) : room.nearest(rest, this.box);
    this.shift = [free[0] - rest[0], free[1] - rest[1]];
    if (!this.hasText || distance(free, rest) < 12) return;
    const [x, y] = this.shift.map((each) => -each);
    this.packet.prepend(svg("line", { x2: x, y2: y, stroke: INK }), svg("circle", { class: "anchor", cx: x, cy: y, r: 3.5, fill: INK }));
  }

  fly(share) {
    const [x, y] = this.placeAt(share);
    this.packet.setAttribute("transform", `translate(${x + this.shift[0]} ${y + this.shift[1]})`);
  }
}

function flightsOf(map, step, messages, room) {
  const isLabelled = !map.run.time && messages.length <= MOST_LABELLED_MESSAGES;
  const flights = messages.map((message) => new Flight(map, step, message, isLabelled)).sort((a, b) => b.hasText - a.hasText);
  for (const flight of messages.length <= MOST_TIDIED_PACKETS ? flights : []) flight.findRoom(room);
  return flights;
}

const arrowsOf = (map, { hops, message: { fate } }) => hops.map((hop) => arrow(map.links.points(...hop), fate === "lost" ? LOST : INK, 1.6 * map.size, fate === "lost"));
