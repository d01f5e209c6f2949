// The pairs of clusters that may be one kind of particle.

import { byId, make, swatch } from "./dom.js";
import { change, colorOf, known, on, typeOfCluster, view } from "./view.js";

export const placeOfPair = () =>
  known.listing.pairs.findIndex(({ clusters }) => String(clusters) === String(view.pair));

/** The changes to the view that select a pair. */
export const picking = ({ clusters }) => ({
  pair: clusters,
  picked: clusters.map((label) => `cluster:${label}`),
});

export function stepPair(by) {
  const { pairs } = known.listing;
  if (pairs.length) {
    change("selection", picking(pairs[Math.min(Math.max(placeOfPair() + by, 0), pairs.length - 1)]));
  }
}

function cluster(label) {
  const type = typeOfCluster(label);
  return make("span", { class: "one" }, swatch(colorOf(type)), make("b", {}, label), make("span", {}, type));
}

function line(pair) {
  return make(
    "div",
    { class: "pair", role: "option", title: pair.why, onclick: () => change("selection", picking(pair)) },
    make("span", { class: "both" }, pair.clusters.map(cluster)),
    pair.cosines.map((cosine, side) =>
      make("span", {}, (pair.shifts[side] ? "⇄" : "") + (cosine?.toFixed(2) ?? "–"))
    ),
  );
}

function mark() {
  const place = placeOfPair();
  for (const [at, node] of [...byId("pairs").querySelectorAll(".pair")].entries()) {
    node.setAttribute("aria-selected", at === place);
    if (at === place) node.scrollIntoView({ block: "nearest" });
  }
}

export function setUpPairs() {
  on("selection", mark);
  on("listing", () => {
    const nothing = make("p", { class: "empty" }, "No similar clusters are left to decide on.");
    byId("pairs").replaceChildren(
      ...(known.listing.pairs.length ? known.listing.pairs.map(line) : [nothing]),
    );
    mark();
  });
}
