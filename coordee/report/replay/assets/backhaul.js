// The backhaul in words: the names of its sites, its bottleneck and its queues.

const NOTABLE_LOAD = 0.5;
const MOST_SITES_NAMED = 3;

function siteName({ wiring, network, options, hasController }, site) {
  const inFile = wiring.names[site];
  if (site > network.antennas.length) return inFile;
  const isVacant = site === 0 && !wiring.isDirect && (!hasController || options.controller_host !== undefined);
  if (isVacant) return inFile ?? (options.wiring === "hub" ? "the hub" : "the controller's site");
  return `${inProse(site - 1)}${inFile === undefined ? "" : ` (${inFile})`}`;
}

const directionName = (run, from, to) => `${siteName(run, from)} to ${siteName(run, to)}`;

/** The directed links that share the highest load, each as [from, to, load]. */
function mostLoaded({ wiring: { loads } }) {
  const highest = largest(loads.map(([, , load]) => load));
  return loads.filter(([, , load]) => load === highest);
}

function bottleneckText(run) {
  const [first, ...alike] = mostLoaded(run);
  if (!first) return "";
  const [from, to, load] = first;
  const others = alike.length ? ` (and ${alike.length} more)` : "";
  const link = `${directionName(run, from, to)}${others}`;
  return load >= NOTABLE_LOAD ? `Bottleneck: ${link}, at ${percent(load)} of its rate.` : `Highest load: ${link}, ${percent(load)}.`;
}

/** Say how many messages wait at which sites, in some of a step's queues. */
function waitingText(run, queues) {
  const bySite = new Map();
  for (const [from, , count] of queues) bySite.set(from, (bySite.get(from) ?? 0) + count);
  const total = sum([...bySite.values()]);
  const sites = [...bySite].map(([site, count]) => `${siteName(run, site)}${bySite.size > 1 ? ` (${whole(count)})` : ""}`);
  return `${counted(total, "message")} wait${total === 1 ? "s" : ""} at ${inWords(sites, MOST_SITES_NAMED)}`;
}
