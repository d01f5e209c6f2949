// Long work on the server: its progress, and the button that cancels it.

import { ask } from "./api.js";
import { byId, complain, make, toast } from "./dom.js";
import { number } from "./words.js";

const endings = new Map(); // by the job's number

export const isRunning = (job) => ["running", "cancelling"].includes(job?.state);
export const isWatching = () => endings.size > 0;

export function drawJob(node, job) {
  node.hidden = !isRunning(job);
  if (node.hidden) return;
  if (!node.children.length) {
    const onclick = () => ask("cancel").then((status) => drawJob(node, status.job), complain);
    node.append(make("progress"), make("span"), make("button", { class: "small", onclick }, "Cancel"));
  }
  const [bar, text, button] = node.children;
  if (job.total) Object.assign(bar, { max: job.total, value: job.done });
  else bar.removeAttribute("value");
  const steps = job.done && job.unit
    ? `${number(job.done)}${job.total ? ` of ${number(job.total)}` : ""} ${job.unit}`
    : "";
  button.disabled = job.state === "cancelling";
  text.textContent = button.disabled
    ? "Cancelling…"
    : [job.title, steps, job.note].filter(Boolean).join(" · ");
}

/** `done` gets the outcome, if the job ends well. */
export function watch(job, done) {
  endings.set(job.number, done);
  drawJob(byId("job"), job);
  dispatchEvent(new Event("job"));
}

export async function takeJob(job) {
  drawJob(byId("job"), job);
  for (const [own, done] of endings) {
    if (own > job?.number || (own === job?.number && isRunning(job))) continue;
    endings.delete(own);
    if (own !== job?.number) continue; // Another tab has started the next.
    if (job.state === "done") return done(job.outcome);
    toast(job.problem || "Cancelled.", Boolean(job.problem));
  }
}
