// The tree or ring of the MPI collective that is under way.

const TREE_COLOUR = "#2b7bff";

const collectiveAt = (run, step) => (step.messages.length ? leadingGroup(run, step, step.messages).members[0].form.collective : null);

/** A band between each two ranks that exchange messages in this collective, whichever links those take. */
function collectiveOf({ run, links }, step) {
  const pairs = run.collectives[collectiveAt(run, step)] ?? [];
  const edges = new Map(pairs.map((pair) => [`${pair.toSorted()}`, pair]));
  return [...edges.values()].map((pair) => {
    const look = { class: "collective", opacity: 0.4, "stroke-linecap": "round" };
    return links.line(links.points(...pair.map(siteOfNode), 0, 0), TREE_COLOUR, 17, look, pair.map((node) => `rank ${node + 1}`).join(" and "));
  });
}
