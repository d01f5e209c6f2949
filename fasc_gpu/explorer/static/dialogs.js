// The dialog, for a question or for something to read.

import { byId, make } from "./dom.js";
import { valuesOf } from "./forms.js";

const dialog = byId("dialog");

export const isDialogOpen = () => dialog.open;

/** With a `verb`, `submit` gets the fields' values. If it throws, the dialog stays and says why. */
export function openDialog({ title, content, verb, submit, wide = false }) {
  const problem = make("p", { class: "problem", role: "alert" });
  const close = make("button", { type: "button", onclick: () => dialog.close() }, verb ? "Cancel" : "Close");
  const go = verb && make("button", { class: "primary" }, verb);
  async function onsubmit(event) {
    event.preventDefault();
    go.disabled = true;
    try {
      await submit(valuesOf(event.target));
      dialog.close();
    } catch (error) {
      problem.textContent = error.message;
      go.disabled = Boolean(error.stale);
    }
  }
  const heading = make("h2", { id: "dialog-title" }, title);
  dialog.replaceChildren(make("form", { onsubmit }, heading, content, problem, make("nav", {}, close, go)));
  dialog.className = wide ? "wide" : "";
  dialog.showModal();
  dialog.querySelector("input")?.select();
}
