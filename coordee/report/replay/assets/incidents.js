// Outages, crashes and a BS's dropping out: when they hold, what they cost, and their marks on the slider and the charts.

const INCIDENT_COLOURS = { outage: "#17202a", crash: INTERFERENCE };

const kindOf = (incident) => (incident.links ? "outage" : "crash");
const keyOf = ({ from, to, node }) => `${from} ${to} ${node}`;
const incidentsOf = (runs) => [...new Map(runs.flatMap((run) => run.incidents).map((each) => [keyOf(each), each])).values()];
const hasDroppedOut = (run, step, node) => node === run.options.dropout_bs && run.goneFrom !== null && step.exchange >= run.goneFrom;
const hasCrashed = (run, node, seconds) => run.incidents.some((incident) => incident.node === node && incident.from <= seconds);
const hasCrashedBy = (run, step, node) => incidentsAt(run, step).some((incident) => incident.node === node);

/** Whether an outage lasts into a step, or a crash has come before it. */
function holdsAt(run, incident, step) {
  if (!step.window || isAnswer(run, step)) return isAnswer(run, step) && !incident.links;
  const [from, to] = step.window;
  const margin = 1e-6 * (to - from); // a whole number of slots may miss a round time
  return incident.links ? incident.from < to - margin && incident.to > from + margin : incident.from <= instantOf(step);
}

const incidentsAt = (run, step) => run.incidents.filter((incident) => holdsAt(run, incident, step));

/** For each incident of these runs, the first and last step of the first run's replay in which it holds, and the one to stop at. */
function incidentSteps(runs) {
  const [run] = runs;
  return incidentsOf(run.time ? runs : [run]).flatMap((incident) => {
    const steps = run.steps.filter((step) => holdsAt(run, incident, step));
    const offMiddle = (step) => Math.abs(instantOf(step) - (incident.from + Math.min(incident.to, steps.at(-1).window[1])) / 2);
    if (!steps.length) return [];
    const [first, last] = [steps[0], incident.links ? steps.at(-1) : steps[0]];
    const stop = incident.links ? steps.reduce((best, step) => (offMiddle(step) < offMiddle(best) ? step : best)) : first;
    return [{ incident, first: first.index, last: last.index, stop: stop.index }];
  });
}

function markSlider(runs) {
  const along = (index) => (100 * index) / Math.max(1, runs[0].steps.length - 1);
  const mark = (kind, first, last, title) => html("span", { class: kind, title, style: `left: ${along(first)}%; width: ${along(last - first)}%` });
  const incidents = incidentSteps(runs).map(({ incident, first, last }) => mark(kindOf(incident), first, last, `${kindOf(incident)} at ${duration(incident.from)}`));
  const gaps = runs[0].steps.filter((step) => runs[0].time && step.afterGap).map(({ index }) => mark("gap", index, index, "slots are left out here"));
  byId("marks").replaceChildren(...incidents, ...gaps);
}

/** A band for each outage and a line for each crash, on a chart whose x axis is `scale` times the seconds within `span`. */
function incidentBands(runs, x, y, [low, high], scale = 1) {
  return incidentsOf(runs).filter(({ from, to, links }) => from <= high && (links ? to : from) >= low).map((incident) => {
    const [left, right] = [Math.max(incident.from, low), Math.min(incident.links ? incident.to : incident.from, high)].map((seconds) => x(seconds * scale));
    const look = { class: kindOf(incident), fill: INCIDENT_COLOURS[kindOf(incident)], opacity: incident.links ? 0.18 : 1 };
    return svg("rect", { x: left, width: Math.max(2, right - left), y: y.pixels[1], height: y.pixels[0] - y.pixels[1], ...look }, svg("title", {}, kindOf(incident)));
  });
}

function incidentText(run, { from, to, links, node }) {
  if (!links) return `${capitalised(inProse(node))} has crashed at ${duration(from)}${node === CONTROLLER ? "" : ", and keeps its last precoders"}.`;
  const [one, other] = links[0].map((site) => siteName(run, site));
  const shared = links[0].find((site) => links.every((ends) => ends.includes(site)));
  const several = `${links.length} links${shared === undefined ? "" : ` of ${siteName(run, shared)}`} are`;
  return `${links.length > 1 ? several : `The link between ${one} and ${other} is`} down from ${duration(from)} until ${duration(to)}.`;
}

/** Who waits for an outage now, what it holds up in all, and how the users fare. */
function consequencesText(run, step, incident) {
  const { links, held, longestWait } = incident;
  const queues = (run.wiring.queues[step.index] ?? []).filter(([from, to]) => links?.some((ends) => ends.includes(from) && ends.includes(to)));
  const [during, before] = (run.time?.shortfalls[run.incidents.indexOf(incident)] ?? []).map((share) => share !== null && `${whole(100 * Math.max(0, share))}%`);
  const sentences = [
    queues.length && `${waitingText(run, queues)}.`,
    links && (held ? `The outage holds up ${whole(held)} in all, for up to ${duration(Number(longestWait.toPrecision(3)))}.` : "The outage holds up no message."),
    during && `Users miss ${during} of their intended rate ${links ? "during it" : "from then on"}${before ? `, against ${before} before` : ""}.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

/** `inBrief` leaves out the consequences. */
function showIncidents(runs, step, inBrief) {
  const paragraphs = new Map();
  for (const run of runs[0].time ? runs : runs.slice(0, 1)) {
    const own = stepBeside(runs[0], step, run);
    for (const incident of incidentsAt(run, own)) {
      const key = keyOf(incident);
      if (!paragraphs.has(key)) paragraphs.set(key, [html("p", {}, html("b", {}, incidentText(run, incident)))]);
      const text = !inBrief && consequencesText(run, own, incident);
      if (text) paragraphs.get(key).push(html("p", {}, runs.length > 1 && [colouredName(run), ": "], text));
    }
  }
  byId("incidents").replaceChildren(...[...paragraphs.values()].flat());
}
