// The buttons, menus and keys, and what each does to the player.

const SLOTS_A_PAGE = 50;
const SCROLLING_KEYS = ["Home", "End", "PageUp", "PageDown", " "];

/** The space bar presses a button or opens a menu that has the focus, and a reader of the glossary scrolls. All other keys are the player's. */
function isForBrowser({ key, target }) {
  if (key === " " && target.matches("button, select")) return true;
  const isReadingGlossary = byId("glossary").getBoundingClientRect().top < 0.6 * innerHeight && byId("map").getBoundingClientRect().bottom < 0;
  return SCROLLING_KEYS.includes(key) && isReadingGlossary;
}

function connectControls(player) {
  const { viewport } = player.stage;
  const buttons = {
    first: () => player.seek(0),
    back: () => player.seek(player.index - 1),
    play: () => (player.playing ? player.seek(player.index) : player.play()),
    next: () => player.seek(player.index + 1),
    last: () => player.seek(Infinity),
    "next-activation": ({ shiftKey }) => player.nextActivation(shiftKey ? -1 : 1),
    arrival: () => player.awaitUpdate(),
    "next-incident": ({ shiftKey }) => player.nextIncident(shiftKey ? -1 : 1),
    "zoom-in": () => viewport.zoomBy(1),
    "zoom-out": () => viewport.zoomBy(-1),
    plan: () => viewport.togglePlan(),
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);
  byId("slider").addEventListener("input", (event) => player.seek(Number(event.target.value)));
  for (const place of range(0, MOST_SIDE_BY_SIDE)) {
    byId(idAt("run", place)).addEventListener("change", (event) => player.choose(RUNS[event.target.value], place));
  }

  const exchangeOf = (step) => step.exchange;
  const pageOf = (step) => (player.run.time ? Math.floor(step.slot / SLOTS_A_PAGE) : `${step.outerStep} ${isStop(step)}`);
  const keys = {
    " ": buttons.play,
    arrowright: (event) => (event.shiftKey ? player.skip(1, exchangeOf) : buttons.next()),
    arrowleft: (event) => (event.shiftKey ? player.skip(-1, exchangeOf) : buttons.back()),
    pagedown: () => player.skip(1, pageOf),
    pageup: () => player.skip(-1, pageOf),
    home: buttons.first,
    end: buttons.last,
    n: buttons["next-activation"],
    a: buttons.arrival,
    o: buttons["next-incident"],
    m: buttons.plan,
    "+": buttons["zoom-in"],
    "=": buttons["zoom-in"],
    "-": buttons["zoom-out"],
    0: () => viewport.zoomBy(-Infinity),
  };
  let isBrowsingMenu = false; // with ↑ and ↓, each of which changes a closed menu
  addEventListener("keydown", (event) => {
    isBrowsingMenu = ["ArrowUp", "ArrowDown"].includes(event.key);
    const action = keys[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey || isForBrowser(event)) return;
    event.preventDefault();
    action(event);
  });
  addEventListener("keyup", () => (isBrowsingMenu = false));
  // A control that has been used gives up the focus, so that the space bar is the player's too.
  addEventListener("change", ({ target }) => target.matches("select") && !isBrowsingMenu && target.blur());
  addEventListener("click", ({ target, detail }) => detail && target.matches("button, input") && target.blur());
  addEventListener("resize", () => player.redraw());
}
