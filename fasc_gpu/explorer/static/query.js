// The query box, with completion, and mistakes shown in their place.

import { ask } from "./api.js";
import { byId, complain, make } from "./dom.js";
import { change, known, view } from "./view.js";
import { quote } from "./words.js";

const WORDS = ["rel(", "area(", "not "];
const JOINERS = ["and ", "or ", "in ("];
const box = byId("query");
let offered = { start: 0, words: [] };
let marked = 0;
let checking;

/** What could stand at the caret, and where it would start. */
function completions() {
  const before = box.value.slice(0, box.selectionStart);
  const asType = /\btype\s*(?:[=!]=|(?:not\s+)?in\s*[([](?:\s*'(?:[^']|'')*'\s*,)*)\s*('?[^']*)$/.exec(
    before,
  );
  const asColumn = /\b(?:rel|area)\(('?[^')]*)$/.exec(before);
  const [, typed] = asType ?? asColumn ??
    /(`[^`]*|[\p{L}\p{N}_]*)$/u.exec(before.replaceAll(/`[^`]*`/g, "#"));
  const start = before.length - typed.length;
  const opening = /(^|[(<>=+*/-]|\b(and|or|not))\s*$/.test(before.slice(0, start));
  let words = opening ? [...WORDS, ...known.listing.words] : JOINERS;
  if (asType) words = known.listing.types.map(({ name }) => quote(name));
  else if (asColumn) words = (known.about.axis.names ?? []).map((name) => `${quote(name)})`);
  else if (!typed && !/(^|\b(and|or|not)\s)\s*$/.test(before)) words = [];
  const bare = (word) => word.toLowerCase().replace(/^['`]/, "");
  const fitting = words.filter((word) => word !== typed && bare(word).startsWith(bare(typed)));
  return { start, words: words.includes(typed) ? [] : fitting.slice(0, 14), typed };
}

function offer(found) {
  offered = found;
  const items = offered.words.map((word, at) => {
    const onmousedown = (event) => {
      event.preventDefault();
      accept(word);
    };
    return make("li", { role: "option", "aria-selected": at === marked, onmousedown }, word);
  });
  byId("completions").replaceChildren(...items);
  byId("completions").hidden = !items.length;
  box.ariaExpanded = items.length > 0;
}

function accept(word) {
  box.setRangeText(word, offered.start, box.selectionStart, "end");
  edited();
}

function showProblem(query, { problem, position }) {
  box.ariaInvalid = Boolean(problem);
  byId("query-problem").hidden = !problem;
  if (!problem) return;
  const letters = [...query]; // as Python counts them
  const [before, after] = [
    letters.slice(Math.max(position - 50, 0), position).join(""),
    letters.slice(position).join(""),
  ];
  const [wrong] = /^('[^']*'?|[\w.]+|.?)/su.exec(after);
  const rest = after.slice(wrong.length, wrong.length + 40);
  byId("query-problem").replaceChildren(
    make("code", {}, before, make("mark", {}, wrong || "\u00a0\u00a0"), rest),
    make("span", { class: "problem" }, `${problem[0].toUpperCase()}${problem.slice(1)}.`),
  );
}

/** While the user types, a query that only ends early is no mistake yet. */
async function check(typing) {
  const query = box.value;
  const answer = query.trim() ? await ask("check", { query }) : {};
  const unfinished = typing &&
    (offered.words.length > 0 || /^it ends|never closed|compare it/.test(answer.problem));
  if (query === box.value) showProblem(query, unfinished ? {} : answer);
  return !answer.problem;
}

function edited() {
  const found = completions();
  marked = found.typed ? 0 : -1;
  offer(found);
  showProblem("", {});
  clearTimeout(checking);
  checking = setTimeout(() => check(true).catch(complain), 500);
}

async function apply() {
  const query = box.value.trim();
  clearTimeout(checking);
  offer({ words: [] });
  if (!(await check(false))) return;
  box.blur();
  change("selection", { where: query });
}

function pressed(event) {
  const { words } = offered;
  const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (words.length && by) {
    marked = (Math.max(marked, -by) + by + words.length) % words.length;
    offer(offered);
  } else if (words.length && (event.key === "Tab" || (event.key === "Enter" && marked >= 0))) {
    accept(words[Math.max(marked, 0)]);
  } else if (event.key === "Enter") apply().catch(complain);
  else if (event.key !== "Escape") return;
  else if (words.length) offer({ words: [] });
  else {
    setQuery(view.where);
    box.blur();
  }
  event.preventDefault();
  event.stopPropagation();
}

export function setQuery(text) {
  box.value = text;
  showProblem("", {});
}

/** Adds a term, with its number selected so that it can be typed over. */
export function startQuery(opening, value) {
  const before = /\bor\b/i.test(box.value) ? `(${box.value.trim()})` : box.value.trim();
  setQuery(`${before}${before && " and "}${opening}${value}`);
  box.focus();
  box.setSelectionRange(box.value.length - value.length, box.value.length);
}

/** An edit may have removed a type or a tag that a query names. */
export async function dropBrokenQueries() {
  if (view.pinned?.where && (await ask("check", { query: view.pinned.where })).problem) view.pinned = null;
  const answer = view.where ? await ask("check", { query: view.where }) : {};
  if (!answer.problem) return;
  showProblem(view.where, answer);
  view.where = "";
}

export function setUpQuery() {
  setQuery(view.where);
  box.addEventListener("input", edited);
  box.addEventListener("keydown", pressed);
  box.addEventListener("focus", () => box.value || edited());
  box.addEventListener("blur", () => offer({ words: [] }));
}
