// Algorithm 1's decisions: the sign of F(η), and the half of the bracket that goes.

const BRACKETS_SHOWN = 4;

/** Enough digits to tell the ends of a bracket apart. */
const digitsFor = (low, high) => Math.min(12, Math.max(3, 2 + Math.ceil(Math.log10(high / (high - low))) || 3));
const bracketText = (low, high) => `${real(low, digitsFor(low, high))}–${real(high, digitsFor(low, high))}`;
const keptHalf = ({ low, eta, high, f }) => (f > 0 ? [eta, high] : [low, eta]);

/** The decision that this step's messages announce, if any. */
function decisionAt(run, step) {
  const before = run.steps[step.index - 1];
  const ended = isStop(step) ? step.outerStep : before && before.outerStep !== step.outerStep ? step.outerStep - 1 : null;
  return step.messages.length ? run.decisions.find(({ outerStep }) => outerStep === ended) : undefined;
}

function showDecision(run, step) {
  const decision = decisionAt(run, step);
  if (!decision) return byId("decision").replaceChildren();
  const { outerStep, low, eta, high, f } = decision;
  const verdict = f > 0 ? "> 0: Algorithm 2 has beaten this η, so the lower half goes" : "≤ 0: Algorithm 2, a local search, failed to beat this η, so the upper half goes";
  byId("decision").textContent =
    `Outer step ${outerStep} ends with F(${real(eta, digitsFor(low, high))}) = ${real(f, 3)} ${verdict}. ` +
    `The bracket is now ${bracketText(...keptHalf(decision))}.`;
}

/** The last few brackets, so that the scale follows them down. */
function drawBracket(run, step) {
  const over = !step.messages.length || decisionAt(run, step)?.outerStep === step.outerStep;
  const shown = run.decisions.filter(({ outerStep }) => outerStep <= step.outerStep || outerStep === 1).slice(-BRACKETS_SHOWN);
  const [first, last] = [shown[0], shown.at(-1)];
  byId("eta-title").textContent = `Bracket: ${bracketText(...(over ? keptHalf(last) : [last.low, last.high]))}`;
  const xAxis = { label: "outer step", low: first.outerStep - 0.6, high: first.outerStep + BRACKETS_SHOWN - 0.4, whole: true };
  const yAxis = { label: "η (nat/J/Hz)", low: first.low, high: first.high, format: (value) => real(value, 12) };
  drawChart(byId("eta"), xAxis, yAxis, (x, y) =>
    shown.map((decision) => {
      const { outerStep: at, low, eta, high, f } = decision;
      const bar = (from, to, fill) => svg("rect", { x: x(at - 0.35), width: x(0.7) - x(0), y: y(to), height: y(from) - y(to), fill });
      if (decision === last && !over) return [bar(low, high, PALETTE[1]), curve([[at - 0.35, eta], [at + 0.35, eta]], x, y, INK, 1.5)];
      return [bar(low, high, FAINT), bar(...keptHalf(decision), PALETTE[0]), label(x(at), y(eta) + (f > 0 ? 9 : -9), f > 0 ? "F>0" : "F≤0", { class: "halo" })];
    }),
  );
}
