// The page before there is a campaign: what was read, the options, and the analysis as it runs.

import { ask } from "./api.js";
import { byId, definitions, make } from "./dom.js";
import { fields, valuesOf } from "./forms.js";
import { drawJob, isRunning } from "./jobs.js";
import { counted, number } from "./words.js";

let drawn = null; // the job and its phase, since drawing the fields again would lose what is being typed
let asRead = null;
let isWaiting = false;

const needsReading = () => !isWaiting || JSON.stringify(valuesOf(byId("reading"))) !== asRead;

function account({ particles, columns, axis, files, metadata, time, size, notes }) {
  return definitions([
    ["Particles", `${number(particles)}, from ${counted(files, "file")}`],
    ["Columns", `${number(columns)}, ${axis ? `at m/z ${axis}` : "with no m/z"}`],
    ["Times", time ? `from the column ${time}` : "none found"],
    ["Sizes", size ? `from the column ${size}` : "none found"],
    ["Metadata", metadata.join(", ") || "none"],
    ...(notes.length ? [["Notes", make("ul", {}, notes.map((note) => make("li", {}, note)))]] : []),
  ]);
}

function drawOnce(start, job) {
  const inputs = start.inputs.join(", ") + (start.moreInputs ? ` and ${number(start.moreInputs)} more` : "");
  const clusters = start.result ? ` The clusters are those in ${start.result}.` : "";
  byId("start-paths").textContent = `From ${inputs}, into ${start.output}.${clusters}`;
  if (start.found) byId("start-found").replaceChildren(account(start.found));
  byId("reading").replaceChildren(...fields(start.reading));
  byId("clustering").replaceChildren(...fields(start.clustering));
  byId("clustering-card").hidden = !start.clustering.length;
  byId("start-problem").textContent = job.state === "cancelled"
    ? "Cancelled. Nothing was written."
    : job.problem;
  if (job.problem) byId("reading-details").open = true;
  asRead = JSON.stringify(valuesOf(byId("reading")));
}

const nameButton =
  () => (byId("start-run").textContent = needsReading() ? "Read the files again" : "Run the analysis");

export function drawStart({ start, job }) {
  isWaiting = Boolean(start.found) && job.state === "running";
  const working = isRunning(job) && !isWaiting;
  const phase = `${job.number} ${isRunning(job)} ${isWaiting}`;
  // While it clusters, the fields stay as they were sent.
  if (phase !== drawn && !(working && drawn?.startsWith(`${job.number} `))) drawOnce(start, job);
  drawn = phase;
  drawJob(byId("start-job"), working ? job : null);
  for (const control of byId("start").querySelectorAll("input, select")) control.disabled = working;
  byId("start-run").hidden = working;
  byId("start").hidden = false;
  nameButton();
}

async function submit(event) {
  event.preventDefault();
  const [reading, clustering] = ["reading", "clustering"].map((id) => valuesOf(byId(id)));
  const again = needsReading();
  try {
    const status =
      await (again ? ask("read", { options: reading, clustering }) : ask("run", { options: clustering }));
    byId("start-problem").textContent = "";
    if (again) byId("start-found").replaceChildren();
    if (status.start) drawStart(status);
  } catch (error) {
    byId("start-problem").textContent = error.message;
  }
}

byId("start-run").addEventListener("click", submit);
byId("reading").addEventListener("input", nameButton);
