// Joint transmission: the BSs that serve each user, and the users' data that they share over the backhaul.

const SHARED_COLOUR = "#00a6a6";
const MOST_LABELLED_SHARES = 2;

/** For each user, the BSs that transmit to it. */
const serversOf = (digitsByUser) => digitsByUser?.map((digits) => [...digits].flatMap((digit, j) => (digit === "1" ? [j] : [])));

const serversText = (servers) => `BS ${inWords(servers, 8)}`;

/** A dashed arrow beside each direction of a link that carries shared data, and the highest rates. */
function sharedDataOf({ run, links, room, size }) {
  const flows = run.wiring.sharedData.toSorted((a, b) => b[2] - a[2]);
  return flows.map(([from, to, rate], place) => {
    const width = size * (1.2 + 1.8 * (rate / flows[0][2]));
    const isLabelled = place < MOST_LABELLED_SHARES;
    const text = isLabelled && room.label(links.course(from, to, 50)(0.5), bitRate(rate), { style: "fill: #006b6b", "font-weight": 650 });
    const title = svg("title", {}, `${directionName(run, from, to)}: ${bitRate(rate)} of shared data`);
    return svg("g", { class: "shared" }, title, arrow(links.points(from, to, 10), SHARED_COLOUR, width, true), text);
  });
}

function sharedDataText({ summary }) {
  return "shared_data_bit_per_s" in summary ? `Delivers ${bitRate(summary.shared_data_bit_per_s)} of shared data.` : "";
}

/** The answer's rows on joint transmission. */
function jointRows({ summary }) {
  if (!summary.serving_stations) return [];
  const unlimited = summary.ee_without_overload_bit_per_j;
  return [
    ["shared data delivered", bitRate(summary.shared_data_bit_per_s)],
    unlimited > summary.ee_bit_per_j && ["efficiency lost to overloaded links", percent(1 - summary.ee_bit_per_j / unlimited)],
  ];
}
