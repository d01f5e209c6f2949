// Keeps the right-hand side in step with the selection.

import { ask } from "./api.js";
import { byId, complain, make } from "./dom.js";
import { describeRange, drawHistograms, setBrush } from "./histograms.js";
import { drawMembers } from "./members.js";
import { forgetParticle } from "./particle.js";
import { dropBrokenQueries, setQuery } from "./query.js";
import { drawSpectrum } from "./spectrum.js";
import { change, chosen, colorOf, compared, known, nameOf, on, parts, typeOfCluster, view } from "./view.js";
import { counted, percent } from "./words.js";

const PAUSE = 300; // ms, after which a spectrum from members is worked out from every particle
let looking = null;
let outdated = false;
let edited = false;
let lost = false;
let refining;

export function clearQuery() {
  setQuery("");
  change("selection", { where: "" });
}

function drawHeading() {
  const { particles, types, query } = known.look;
  const [{ kind, label }] = view.picked.map(parts);
  const type = view.picked.length === 1 && kind === "cluster" && label >= 0
    ? ` · ${typeOfCluster(label)}`
    : "";
  Object.assign(byId("selection-name"), { textContent: nameOf(view.picked) + type, title: query });
  byId("selection-count").textContent = `${counted(particles, "particle")}, ${
    percent(particles / known.about.particles)
  }`;
  const chip = (text, onclick) => make("button", { title: `Remove: ${text}`, onclick }, text);
  byId("chips").replaceChildren(
    ...(view.where ? [chip(view.where, clearQuery)] : []),
    ...Object.entries(view.brushes).map(([name, range]) =>
      chip(describeRange(name, range), () => setBrush(name, null))
    ),
  );
  byId("composition").replaceChildren(
    ...types.slice(0, 100).map(([name, count]) => {
      const style = { width: `${(100 * count) / particles}%`, background: colorOf(name) };
      return make("div", { style, title: `${name}: ${percent(count / particles)} of the selection` });
    }),
  );
}

const drawCharts = () => known.members && Promise.all([drawSpectrum(), drawMembers(), drawHistograms()]);

/** Replaces spectra that are from members alone. A `patient` request is not given up for a later look. */
export async function refine(patient) {
  const { look } = known;
  if (look.spectra.every(({ measured, particles }) => measured === particles)) return;
  const { spectra } = await ask("spectra", { compared: look.compared, patient });
  if (!spectra) return;
  look.spectra = spectra;
  if (look === known.look) await drawSpectrum();
}

function failed(error) {
  lost = Boolean(error.offline);
  complain(error);
}

async function lookOnce() {
  if (edited && (view.where || view.pinned?.where)) await dropBrokenQueries();
  outdated = edited = false;
  const both = compared();
  const request = { chosen: chosen(), compared: both.map((one) => one.chosen) };
  const look = await ask("look", request);
  if (outdated) return;
  const coming = ask("members", { chosen: request.chosen });
  known.look = { ...look, ...request, names: both.map(({ name }) => name) };
  forgetParticle();
  drawHeading();
  [known.members] = await Promise.all([coming, drawSpectrum(), drawHistograms()]);
  await drawMembers();
  refining = setTimeout(() => refine(false).catch(failed), PAUSE);
}

/** One request at a time, and what has changed meanwhile makes one more. */
async function lookUntilCurrent() {
  byId("explorer").ariaBusy = true;
  while (outdated) {
    // oxlint-disable-next-line no-await-in-loop
    await lookOnce().catch((error) => {
      outdated = false;
      failed(error);
    });
  }
  looking = null;
  byId("explorer").ariaBusy = false;
}

export const repeatLostLook = () => lost && lookAgain();

function lookAgain() {
  lost = false;
  clearTimeout(refining);
  outdated = true;
  looking ??= lookUntilCurrent();
}

/** Whether the charts, once they have caught up, show what is selected. They do not if a request failed. */
export async function isShown() {
  await looking;
  return isShownNow();
}

export const isShownNow = () =>
  !looking && !lost && JSON.stringify(known.look?.chosen) === JSON.stringify(chosen());

export function setUpLooking() {
  on("selection", lookAgain);
  on("style", drawCharts);
  on("listing", () => {
    edited = true;
    lookAgain();
  });
}
