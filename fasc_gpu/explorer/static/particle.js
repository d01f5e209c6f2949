// One member, with its ID and all that the input says about it.

import { ask } from "./api.js";
import { byId, complain, definitions, make } from "./dom.js";
import { change } from "./view.js";
import { clusterName } from "./words.js";

let shown = null;
let wanted = null;

export const shownParticle = () => shown;

export function forgetParticle() {
  shown = wanted = null;
  byId("particle").hidden = true;
}

export function closeParticle() {
  forgetParticle();
  change("style");
}

export async function showParticle(row) {
  wanted = row;
  const particle = await ask("particle", { row }).catch(complain);
  if (!particle || wanted !== row) return;
  shown = particle;
  const close = make("button", { class: "small", "aria-label": "Close", onclick: closeParticle }, "×");
  byId("particle").replaceChildren(
    make("h2", {}, particle.id === null ? `Particle in row ${row}` : `Particle ${particle.id}`, close),
    definitions([
      ["Type", particle.type],
      ["Cluster", particle.cluster < 0 ? clusterName(-1) : String(particle.cluster)],
      ["Tags", particle.tags.join(", ") || "none"],
      ["Similarity", particle.similarity?.toFixed(3)],
      ["Row, from 0", String(row)],
      ...particle.metadata,
    ]),
  );
  byId("particle").hidden = false;
  change("style");
}
