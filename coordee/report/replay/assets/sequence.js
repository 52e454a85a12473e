// The message sequence chart of one exchange: a lifeline for each node, and time running down.

const MOST_SEQUENCE_MESSAGES = 240;

const contentsOf = (form) => form.parts.map((part) => (part.kind === "range" || form.at ? part.kind : part.symbol.split(",")[0])).join(", ") || form.tag;

function drawSequence(box, run, current) {
  const steps = run.steps.filter((step) => step.exchange === current.exchange);
  const all = steps.flatMap((step) => step.messages.map((message) => ({ message, step })));
  const shown = all.slice(0, MOST_SEQUENCE_MESSAGES);
  if (!shown.length) return box.replaceChildren("No message is sent.");

  const em = parseFloat(getComputedStyle(box).fontSize);
  const nodes = range(CONTROLLER, run.network.antennas.length);
  const lane = Math.max(10 * em, box.clientWidth - 2.5 * em) / nodes.length;
  const roomy = lane > 4.5 * em;
  const x = (node) => em + lane * (node + 1.5);
  const y = (row) => em * (1.6 + 1.72 * row);
  const height = y(shown.length) - em * 0.5;

  const lifelines = nodes.map((node) =>
    svg("line", { x1: x(node), x2: x(node), y2: height, stroke: colourOf(node), "stroke-width": 2, opacity: 0.5 }),
  );
  const initial = (node) => (node === CONTROLLER ? "C" : String(node));
  const names = nodes.filter((node) => (node + 1) % Math.ceil((1.8 * em) / lane) === 0).map((node) => label(x(node), 0.8 * em, (roomy ? nameOf : initial)(node), { "font-weight": 650 }));
  const arrows = shown.map(({ message: { sender, receiver, form, fate }, step }, row) => {
    const lost = fate === "lost";
    const end = lost ? (x(sender) + x(receiver)) / 2 : x(receiver);
    const rounded = form.parts.some((part) => part.quantised) ? "≈ " : "";
    const text = `${rounded}${contentsOf(form)}${fate && ` (${fate})`}`;
    const length = 0.47 * em * text.length;
    const left = Math.max(0, Math.min(Math.min(x(sender), x(receiver)) + 0.6 * em, x(nodes.length - 1.5) - length));
    const backing = svg("rect", { x: left - 2, y: y(row) - 1.25 * em, width: length + 4, height: 1.1 * em, fill: "white" });
    const drawn = svg(
      "g",
      { opacity: step.index <= current.index ? 1 : 0.3, "font-weight": step === current ? 700 : 400 },
      arrow([[x(sender), y(row)], [end, y(row)]], lost ? LOST : INK, step === current ? 2.2 : 1.4, lost),
      label(left, y(row) - 0.7 * em, text, { class: "halo", "text-anchor": "start", "font-size": 0.85 * em }),
    );
    return [backing, drawn];
  });
  const cut = all.length > shown.length ? `The first ${shown.length} of ${whole(all.length)} messages.` : "";
  const size = { width: x(nodes.length - 1.5), height, role: "img", "aria-label": "Message sequence chart" };
  const heading = svg("svg", { class: "lifeline-names", width: size.width, height: 1.6 * em }, names);
  box.replaceChildren(heading, svg("svg", size, lifelines, arrows), cut);
  const firstRow = shown.findIndex(({ step }) => step === current);
  if (firstRow >= 0 && height > box.clientHeight + em) box.scrollTop = y(firstRow) - 4 * em;
}
