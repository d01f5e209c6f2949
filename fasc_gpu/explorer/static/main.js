// Starts the page, and keeps asking the server what has changed.

import { ask } from "./api.js";
import { setUpCommands } from "./commands.js";
import { byId, complain, toast } from "./dom.js";
import { catchUp, isEditing, sayWritten, showNewClusters } from "./edits.js";
import { setUpExports } from "./exports.js";
import { isRunning, isWatching, takeJob, watch } from "./jobs.js";
import { setUpList } from "./list.js";
import { repeatLostLook, setUpLooking } from "./looking.js";
import { setUpPairs } from "./pairs.js";
import { setUpQuery } from "./query.js";
import { drawStart } from "./start.js";
import { known, on, restoreView, takeListing } from "./view.js";
import { counted } from "./words.js";

const [QUICK, SLOW] = [200, 2000]; // ms between two questions
let timer;
let polling = false;

function drawTitle() {
  const [name, facts] = byId("title").children;
  const types = known.listing.types.filter((type) => type.name !== "unclassified").length;
  const clusters = known.clusters.size - known.clusters.has(-1);
  name.textContent = known.about.name;
  facts.textContent = [
    counted(known.about.particles, "particle"),
    counted(clusters, "cluster"),
    counted(types, "type"),
  ].join(", ");
  byId("title").title = known.about.folder;
}

async function open(job) {
  const [about, listing] = await Promise.all([ask("about"), ask("listing")]);
  known.about = about;
  document.title = `${about.name} · fasc-gpu explore`;
  byId("start").hidden = true;
  byId("explorer").hidden = false;
  restoreView();
  for (const setUp of [setUpLooking, setUpList, setUpPairs, setUpQuery, setUpExports, setUpCommands]) setUp();
  on("listing", drawTitle);
  takeListing(listing);
  if (isRunning(job)) watch(job, job.kind === "write" ? sayWritten : showNewClusters);
}

async function take(status) {
  if (status.start) return drawStart(status);
  byId("report").hidden = !status.report;
  if (!known.about) return open(status.job);
  await takeJob(status.job);
  if (
    status.revision > known.listing.revision && !isEditing() &&
    !(isWatching() && status.job.kind === "recluster")
  ) {
    await catchUp();
    toast("The campaign has been edited, and this page has caught up.");
  } else repeatLostLook();
}

async function poll() {
  if (polling) return;
  polling = true;
  clearTimeout(timer);
  let status = null;
  try {
    await take(status = await ask("status"));
  } catch (error) {
    if (byId("offline").hidden) complain(error);
  }
  polling = false;
  timer = setTimeout(poll, status?.start || isRunning(status?.job) || isWatching() ? QUICK : SLOW);
}

addEventListener("job", poll);
byId("toast").addEventListener("click", ({ target }) => (target.hidden = true));
poll();
