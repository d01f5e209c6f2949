// Everything that a key or a button does, in one table. The list of keys is made from it.

import { isDialogOpen, openDialog } from "./dialogs.js";
import { byId, complain, definitions, make, toast } from "./dom.js";
import * as edits from "./edits.js";
import { fold, step } from "./list.js";
import { stepMember } from "./members.js";
import { stepPair } from "./pairs.js";
import { closeParticle, shownParticle } from "./particle.js";
import { setQuery } from "./query.js";
import { ALL, change, isNarrowed, known, on, parts, view } from "./view.js";

function back() {
  if (shownParticle()) return closeParticle();
  setQuery("");
  change("selection", isNarrowed() ? { where: "", brushes: {} } : { picked: [ALL], pair: null });
}

function pin() {
  const { picked, where, brushes } = view;
  if (!view.pinned) toast("Pinned. Select other particles to compare them with these.");
  change("selection", { pinned: view.pinned ? null : { picked, where, brushes } });
}

const mode = (name) => () => change("selection", { mode: name });

// `unless` gives the reason why a command cannot be used now.
const COMMANDS = {
  down: { keys: ["↓", "J"], text: "Next row; Shift adds it", run: (event) => step(1, event.shiftKey) },
  up: { keys: ["↑", "K"], text: "Previous row", run: (event) => step(-1, event.shiftKey) },
  unfold: { keys: ["→"], text: "Show a type's clusters", run: () => fold(true) },
  fold: { keys: ["←"], text: "Hide them", run: () => fold(false) },
  next: { keys: ["C"], text: "Next merge candidate", run: () => stepPair(1) },
  previous: { keys: ["X"], text: "Previous merge candidate", run: () => stepPair(-1) },
  merge: {
    keys: ["M"],
    text: "Merge: give the selection its commonest type",
    run: edits.merge,
    edits: true,
    unless: () => view.picked.length < 2 && "To merge, pick a candidate, or several rows with Ctrl or Shift.",
  },
  skip: {
    keys: ["S"],
    text: "Skip the candidate for good",
    run: edits.skip,
    edits: true,
    unless: () => !view.pair && "Pick a merge candidate to skip. C takes the first.",
  },
  name: { keys: ["N"], text: "Name the selection's type", run: edits.name, edits: true },
  tag: { keys: ["T"], text: "Tag the selection", run: edits.tag, edits: true },
  untag: {
    keys: [],
    text: "Remove this tag from all particles",
    run: edits.untag,
    edits: true,
    unless: () => (view.picked.length > 1 || parts(view.picked[0]).kind !== "tag") && "Pick one tag.",
  },
  recluster: { keys: ["R"], text: "Cluster the selection again", run: edits.recluster, edits: true },
  write: { keys: ["W"], text: "Write the particles' types, the tables and the report", run: edits.write },
  undo: {
    keys: ["U", "Ctrl+Z"],
    text: "Undo",
    run: () => edits.undo("undo"),
    edits: true,
    unless: () => !known.listing.undo && "There is no edit to undo.",
  },
  redo: {
    keys: ["Y", "Ctrl+Y"],
    text: "Redo",
    run: () => edits.undo("redo"),
    edits: true,
    unless: () => !known.listing.redo && "There is no edit to redo.",
  },
  query: { keys: ["/", "Q"], text: "Type a query", run: () => byId("query").focus() },
  search: { keys: ["F"], text: "Search the list", run: () => byId("search").select() },
  mean: { keys: ["1"], text: "Mean spectrum", run: mode("mean") },
  frequency: { keys: ["2"], text: "Share with each peak", run: mode("frequency") },
  difference: { keys: ["3"], text: "Difference from the pinned, or from all", run: mode("difference") },
  pin: { keys: ["P"], text: "Pin the selection to compare others with, or let it go", run: pin },
  scale: { keys: ["L"], text: "Logarithmic scale", run: () => change("style", { log: !view.log }) },
  back: { keys: ["Esc"], text: "Close the particle, or widen the selection", run: back },
  nextMember: { keys: ["."], text: "Next member", run: () => stepMember(1) },
  previousMember: { keys: [","], text: "Previous member", run: () => stepMember(-1) },
  log: { keys: ["H"], text: "Read the log of edits", run: edits.showLog },
  help: { keys: ["?"], text: "List the keys", run: showKeys },
};

const NAMES = { ArrowDown: "↓", ArrowUp: "↑", ArrowLeft: "←", ArrowRight: "→", Escape: "Esc" };

function showKeys() {
  const lines = Object.values(COMMANDS)
    .filter(({ keys }) => keys.length)
    .map(({ keys, text }) => [keys.flatMap((key) => [" ", make("kbd", {}, key)]), text]);
  const mouse =
    "Ctrl or Shift with a click selects several rows. A drag across a histogram brushes it, and a click clears the brush.";
  openDialog({
    title: "Keys",
    content: [definitions(lines, { class: "keys" }), make("p", { class: "quiet" }, mouse)],
    wide: true,
  });
}

async function perform(command, event) {
  if (command.edits && event.repeat) return;
  const reason = !edits.isEditing() && command.unless?.();
  try {
    await (reason ? toast(reason) : command.run(event));
  } catch (error) {
    complain(error);
  }
}

function pressed(event) {
  if (isDialogOpen() || event.altKey || !event.key) return;
  if (event.target.matches("input, select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  let key = (event.ctrlKey || event.metaKey ? "Ctrl+" : "") + (NAMES[event.key] ?? event.key.toUpperCase());
  if (key === "Ctrl+Z" && event.shiftKey) key = "Ctrl+Y";
  const command = Object.values(COMMANDS).find(({ keys }) => keys.includes(key));
  if (!command) return;
  event.preventDefault();
  perform(command, event);
}

export function setUpCommands() {
  const buttons = [...document.querySelectorAll("[data-do]")].map((
    button,
  ) => [button, COMMANDS[button.dataset.do]]);
  for (const [button, command] of buttons) {
    button.addEventListener("click", (event) => perform(command, event));
    if (button.closest("#selection") && command.keys.length) button.append(make("kbd", {}, command.keys[0]));
  }
  const update = () => {
    for (const [button, { keys, text, unless }] of buttons) {
      const [reason, name] = [unless?.(), button.dataset.do];
      const subject = name.endsWith("do") ? `: ${known.listing[name]}` : "";
      button.title = reason || `${text}${subject}${keys.length ? ` (${keys[0]})` : ""}`;
      if (unless) button[["skip", "untag"].includes(name) ? "hidden" : "disabled"] = Boolean(reason);
    }
  };
  on("selection", update);
  on("listing", update);
  addEventListener("keydown", pressed);
}
