// The last step of a static run: what the scheme has done, and what its precoders achieve.

const MOST_USERS_NAMED = 8;

function minRatesText({ floors_met: met, users_below_floor: below }) {
  return met ? "all met" : `missed by user${below.length > 1 ? "s" : ""} ${inWords(below, MOST_USERS_NAMED)}`;
}

function showAnswer(run) {
  const { summary, network, bound, says } = run;
  say(says.ending, "efficiency = Σ α·rate / (ξ·Σ‖w‖² + static power)");
  const boundName = `share of the proven upper bound${bound?.ignoresMinRates ? ", which ignores the minimum rates" : ""}`;
  const rows = [
    ["efficiency", `${real(summary.ee_nat_per_j_hz, 6)} nat/J/Hz`],
    ["weighted sum rate", `${real(summary.sum_rate_nat_per_s_hz, 6)} nat/s/Hz`],
    network.minRates && ["minimum rates", minRatesText(summary)],
    bound?.value && [boundName, `${real((100 * summary.ee_nat_per_j_hz) / bound.value)}%`],
    ...jointRows(run),
    ...(summary.waiting ?? []).map((sentence) => ["waits for ever", sentence]),
    ...summary.tx_power_w.map((power, j) => [`power of BS ${j}`, `${real(power)} of ${real(network.limits[j])} W`]),
  ].filter(Boolean);
  showRows(table(["on the true channels", ""], rows, 1, () => ({ class: "answer" })), rows.length);
}
