// Numbers and names as text.

const whole = (value) => Math.round(value).toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 }).format;

function real(value, digits = 4) {
  if (value === null || value === undefined) return "?";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size !== 0 && (size < 1e-3 || size >= 1e4) ? rounded.toExponential().replace("e+", "e") : String(rounded);
  return text.replaceAll("-", "−"); // a line can break at a hyphen, but not at a minus sign
}

function duration(seconds) {
  if (seconds >= 1 || seconds === 0) return `${real(seconds)} s`;
  return seconds >= 1e-3 ? `${real(seconds * 1e3)} ms` : `${real(seconds * 1e6)} µs`;
}

/** Turn nat/s/Hz into Mbit/s, or nat/J/Hz into Mbit/J. */
const inMegabits = (run, nats) => (nats === null ? null : (nats * run.network.bandwidth) / Math.LN2 / 1e6);

const bitRate = (bits) => (bits >= 1e6 ? `${real(bits / 1e6, 3)} Mbit/s` : `${real(bits / 1e3, 3)} kbit/s`);
const percent = (share) => (share < 1e-5 ? "under 0.001%" : `${share >= 9.995 ? whole(100 * share) : real(100 * share, share >= 0.1 ? 3 : 2)}%`);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

/** Join words with commas and "and". A long list is cut short. */
function inWords(words, most = Infinity) {
  const shown = words.length > most + 1 ? [...words.slice(0, most), `${whole(words.length - most)} more`] : words;
  return new Intl.ListFormat("en-GB").format(shown.map(String));
}

const nameOf = (node) => (node === CONTROLLER ? "controller" : `BS ${node}`);
const inProse = (node) => (node === CONTROLLER ? "the controller" : nameOf(node));
const schemeOf = (run) => run.summary.scheme.split(":")[0];
const colourOfRun = (run) => PAGE.colours[RUNS.indexOf(run) % PAGE.colours.length];

/** A run's label; or its scheme's name without the settings, unless another run has that scheme too. */
function shortName(run) {
  const isAmbiguous = RUNS.some((other) => other !== run && schemeOf(other) === schemeOf(run));
  return isAmbiguous || run.name !== run.summary.scheme ? run.name : schemeOf(run);
}

const colouredName = (run) => html("b", { style: `color: ${colourOfRun(run)}` }, shortName(run));
