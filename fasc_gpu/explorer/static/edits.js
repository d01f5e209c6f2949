// The edits. Each names the revision that the user saw, and the page changes only once the server has saved it.

import { ask } from "./api.js";
import { openDialog } from "./dialogs.js";
import { byId, make, toast } from "./dom.js";
import { fields } from "./forms.js";
import { watch } from "./jobs.js";
import { reveal } from "./list.js";
import { isShown, isShownNow } from "./looking.js";
import { picking, placeOfPair } from "./pairs.js";
import { setQuery } from "./query.js";
import { chosen, isNarrowed, known, parts, takeListing, view } from "./view.js";
import { counted } from "./words.js";

let waiting = 0;
let last = Promise.resolve();

export const isEditing = () => waiting > 0;
export const catchUp = async (changes) => takeListing(await ask("listing"), changes);

async function send(address, request) {
  byId("explorer").ariaBusy = true;
  try {
    return await ask(address, { revision: known.listing.revision, ...request });
  } catch (error) {
    byId("explorer").ariaBusy = false;
    if (error.offline) {
      throw new Error("No answer came. The log shows whether this edit was made.", { cause: error });
    }
    if (error.stale) await catchUp();
    throw error;
  }
}

/** Edits take turns. `follow` gives the changes to the view that go with the new state. */
function edit(request, follow = () => ({})) {
  waiting += 1;
  const turn = last.then(async () => {
    const { action } = request;
    const undone =
      { undo: `Undone: ${known.listing.undo}`, redo: `Made again: ${known.listing.redo}` }[action];
    const listing = await send("edit", { ...request, has: known.listing.partition });
    takeListing(listing, follow(listing));
    toast(undone ?? listing.done);
  }).finally(() => (waiting -= 1));
  last = turn.catch(() => {});
  return turn;
}

/** A key that came too early would decide about something that the user has not seen. */
function requireShown() {
  if (isEditing() || !isShownNow()) {
    throw new Error("That key was ignored, as the selection had not been drawn yet.");
  }
}

/** The next pair takes the place of the one that was decided. */
function toNextPair() {
  const place = placeOfPair();
  return ({ pairs }) => (pairs.length ? picking(pairs[Math.min(place, pairs.length - 1)]) : {});
}

/** Clusters stay selected, so that one can go on through the list. Rows that go are followed to their type. */
const toType = ({ type }) =>
  view.picked.some((key) => ["type", "share"].includes(parts(key).kind)) ? { picked: [`type:${type}`] } : {};

export function merge() {
  requireShown();
  if (view.pair) return edit({ action: "merge", chosen: { selection: view.pair } }, toNextPair());
  return edit({ action: "merge", chosen: chosen() }, toType);
}

export function skip() {
  requireShown();
  return edit({ action: "skip", chosen: view.pair }, toNextPair());
}

export const untag = () => edit({ action: "untag", name: parts(view.picked[0]).name });
export const undo = (action) => edit({ action });

/**
 * The dialog opens at once, so that what is typed next goes into it. Its subject is the selection once the
 * edits before it have been drawn, and stays that even if the campaign changes behind it.
 */
function askAbout(verb, content, submit) {
  const subject = make("p", { class: "quiet scroll" }, "\u00a0");
  const fixed = last.then(isShown).then((shown) => {
    if (!shown) return null;
    subject.replaceChildren(
      `${counted(known.look.particles, "particle")}: `,
      make("code", {}, known.look.query),
    );
    return { revision: known.listing.revision, chosen: chosen() };
  });
  async function answer(values) {
    if (!(await fixed)) throw new Error("The selection could not be shown, so it cannot be edited.");
    await submit(await fixed, values);
  }
  openDialog({ title: `${verb} the selection`, verb, content: [subject, ...content], submit: answer });
}

function nameField(label, value, names) {
  return [
    make("input", {
      name: "name",
      "aria-label": label,
      placeholder: label,
      value,
      list: "names",
      maxlength: 100,
      autocomplete: "off",
    }),
    make("datalist", { id: "names" }, names.map((other) => make("option", { value: other }))),
  ];
}

export function name() {
  const [{ kind, name: own }] = view.picked.map(parts);
  const renames = kind === "type" && view.picked.length === 1 && !isNarrowed();
  const hint = make("p", { class: "quiet" }, "The name of another type merges them into it.");
  const field = nameField("Name of the type", renames ? own : "", [...known.colors.keys()]);
  return askAbout(
    "Name",
    [...field, hint],
    (fixed, values) => edit({ ...fixed, action: "assign", ...values }, view.pair ? toNextPair() : toType),
  );
}

export function tag() {
  const tags = known.listing.tags.map(([own]) => own);
  const hint = make(
    "p",
    { class: "quiet" },
    "A particle can have many tags. If the tag exists, these are added to it.",
  );
  return askAbout(
    "Tag",
    [...nameField("Name of the tag", "", tags), hint],
    (fixed, values) => edit({ ...fixed, action: "tag", ...values }),
  );
}

export async function showNewClusters(labels) {
  if (labels.length) setQuery(""); // It may name the old clusters.
  const picked = labels.map((label) => `cluster:${label}`);
  await catchUp(labels.length ? { picked, pair: null, where: "", tab: "clusters", sort: ["name", 1] } : {});
  reveal();
  toast(labels.length ? `Made ${counted(labels.length, "new cluster")}.` : "No cluster formed.");
}

export function recluster() {
  const hint =
    "Particles keep their types until you name the new clusters. An empty field stays as in the analysis.";
  const content = [
    make("div", { class: "fields" }, fields(known.about.recluster)),
    make("p", { class: "quiet" }, hint),
  ];
  return askAbout("Re-cluster", content, async (fixed, options) => {
    const { job } = await send("recluster", { ...fixed, options });
    byId("explorer").ariaBusy = false;
    watch(job, showNewClusters);
  });
}

export const sayWritten = () =>
  toast(`The particles' types, the tables and the report are written to ${known.about.folder}.`);

export async function write() {
  const { job } = await ask("write");
  watch(job, sayWritten);
}

export async function showLog() {
  const { lines, opening } = await ask("log");
  const items = lines.map(({ at, description, undone }) =>
    make(
      "li",
      { class: undone ? "undone" : "" },
      at && make("time", { class: "quiet" }, new Date(at).toLocaleString()),
      make("span", {}, description),
    )
  );
  const script = ["import fasc_gpu", "", opening, ...lines.map(({ python }) => python)].join("\n");
  const content = [
    make("ol", { class: "scroll" }, items),
    make("p", { class: "quiet" }, "These calls make the same edits in a folder that has none yet."),
    make("pre", { class: "scroll" }, script),
  ];
  openDialog({
    title: "The log of edits",
    content: lines.length ? content : "No edit has been made yet.",
    wide: true,
  });
  for (const node of byId("dialog").querySelectorAll(".scroll")) node.scrollTop = node.scrollHeight;
}
