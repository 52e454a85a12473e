// The comparison of runs: a table, and their efficiency against their signalling.

const MARKS = ["●", "■", "▲", "◆", "▼", "✚", "✖", "★"];

function meanAgesOf({ channel_age_s: channels, information_age_s: oldest }) {
  if (channels === undefined) return { "information age": duration(oldest) };
  return { "CSI age": duration(channels), "update age": oldest > channels + 1e-12 ? duration(oldest) : "–" };
}

function costsOf({ summary, time }) {
  const { signalling } = summary.traffic;
  if (time) return { messages: whole(signalling.messages), "with headers": steadyRate(summary), ...meanAgesOf(summary) };
  const counts = { rounds: summary.rounds, messages: signalling.messages, "with headers": signalling.bits_with_headers, "payload bits": signalling.bits };
  const seconds = "coordination_time_s" in summary ? duration(summary.coordination_time_s) : "";
  return { ...Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, whole(count)])), time: seconds };
}

function showComparison(runs, chosen, choose) {
  const rows = runs.map((run, i) => {
    const { summary } = run;
    const button = html("button", { "aria-pressed": run === chosen, title: summary.scheme }, run.name);
    button.addEventListener("click", () => choose(run));
    const sendsNothing = !run.time && !summary.traffic.signalling.bits;
    const mark = html("b", { style: `color: ${colourOfRun(runs[i])}` }, `${sendsNothing ? "╍" : MARKS[i % MARKS.length]} `);
    const seemsABound = (summary.yardstick || "gap" in summary) && runs.some(({ clusters }) => clusters);
    const badges = [summary.yardstick && "reference", seemsABound && "no bound for joint transmission", constraintRemark(run)].filter(Boolean).map(badge);
    return [[mark, button, badges], (summary.ee_bit_per_j / 1e6).toFixed(4), ...Object.values(costsOf(run))];
  });
  byId("schemes").replaceChildren(table(["scheme", "Mbit/J", ...Object.keys(costsOf(chosen))], rows, 1));
}

function drawRace(runs, chosen) {
  const width = (i) => (runs[i] === chosen ? 3.5 : 1.6);
  byId("race-title").textContent = "Best efficiency so far; dashed, schemes that send nothing";
  const curves = runs.map((run) => run.curve.bits.map((bits, i) => [bits, inMegabits(run, run.curve.efficiency[i])]));
  const spent = curves.flat().filter(([bits]) => bits > 0);
  const xAxis = { label: "signalling with headers (bits)", log: true, format: compact, ...extentOf(spent, 0) };
  const yExtent = extentOf([...spent, ...curves.map((points) => points.at(-1))].filter(([, value]) => value !== null), 1);
  drawChart(byId("race"), xAxis, { label: "Mbit/J", ...yExtent }, (x, y) =>
    curves.map((points, i) => {
      const [bits, answer] = points.at(-1);
      if (!bits) return levelLine(answer, x, y, colourOfRun(runs[i]));
      const mark = label(x(bits), y(answer), MARKS[i % MARKS.length], { class: "mark", style: `fill: ${colourOfRun(runs[i])}`, "font-size": "1.4em" });
      return [curve(points.filter(([b, value]) => b > 0 && value !== null), x, y, colourOfRun(runs[i]), width(i)), mark];
    }),
  );
}
