// The list of types, clusters, rare groups and tags. Only the rows in sight are in the page.

import { byId, make, makeSvg, swatch, switchOf } from "./dom.js";
import { describeRow, listRows } from "./rows.js";
import { ALL, change, inked, known, on, view } from "./view.js";
import { percent } from "./words.js";

const HEIGHT = 28;
const list = byId("list");
let rows = [];
let anchor = null; // the key from which Shift extends
let cursor = null;
let reach = [0, 1];
let reachFor = null;

/** All sketches share one axis, which holds nearly all of their strong peaks. */
function findReach() {
  const { axis } = known.about;
  if (!axis.isMz) return [-0.5, axis.places.length - 0.5];
  const strong = known.listing.summaries
    .flatMap(([, , places, heights]) => places.filter((_, at) => Math.abs(heights[at]) >= 20))
    .map(Math.abs)
    .toSorted((a, b) => a - b);
  return [0, 1.15 * (strong[Math.floor(0.95 * strong.length)] ?? 200)];
}

function sketch({ places, heights, color }) {
  if (!places.length) return make("span");
  const x = (place) => ((100 * (Math.abs(place) - reach[0])) / (reach[1] - reach[0])).toFixed(1);
  const sticks = places.map((place, at) => `M${x(place)} 0v${-heights[at]}`).join("");
  return makeSvg(
    "svg",
    { viewBox: "0 -100 100 200", preserveAspectRatio: "none", "aria-hidden": true },
    makeSvg("path", { d: "M0 0h100", stroke: "#d3d8df" }),
    makeSvg("path", { d: sticks, stroke: inked(color), "stroke-width": 1.4 }),
  );
}

function draw() {
  const first = Math.max(Math.floor(list.scrollTop / HEIGHT) - 3, 0);
  const picked = new Set(view.picked);
  const nodes = rows.slice(first, first + Math.ceil(list.clientHeight / HEIGHT) + 7).map((row, offset) =>
    make(
      "div",
      {
        class: `row${row.top ? " top" : ""}${row.inner ? " inner" : ""}`,
        role: "option",
        title: describeRow(row),
        "aria-selected": picked.has(row.key),
        "data-key": row.key,
        style: { top: `${(first + offset) * HEIGHT}px` },
      },
      make(
        "div",
        { class: "name" },
        make("span", { class: "fold" }, row.type && (row.open ? "▼" : "▶")),
        !row.plain && !row.inner && swatch(row.color),
        make("span", {}, row.name),
        row.aside && make("small", {}, row.aside),
      ),
      make("span", {}, row.share ?? percent(row.particles / known.about.particles)),
      make("span", { class: "quiet" }, row.size?.toPrecision(row.size < 100 ? 2 : 3)),
      sketch(row),
    )
  );
  const nothing = byId("search").value ? "Nothing matches." : "There are none.";
  byId("rows").replaceChildren(...(rows.length ? nodes : [make("p", { class: "empty" }, nothing)]));
}

function rebuild() {
  rows = listRows(byId("search").value);
  byId("rows").style.height = rows.length ? `${rows.length * HEIGHT}px` : "";
  showTab(view.tab);
  byId("columns").children[1].textContent = view.tab === "rare" ? "Count" : "Share";
  for (const { dataset } of byId("columns").children) {
    if (dataset.value === view.sort[0]) dataset.order = view.sort[1] > 0 ? "↑" : "↓";
    else delete dataset.order;
  }
  draw();
}

const placeOf = (key) => rows.findIndex((row) => row.key === key);

function pick(key, { extend = false, toggle = false }) {
  let picked = [key];
  if (extend && placeOf(anchor) >= 0) {
    const [first, last] = [placeOf(anchor), placeOf(key)].toSorted((a, b) => a - b);
    picked = rows.slice(first, last + 1).map((row) => row.key);
  } else if (toggle && key !== ALL) {
    const others = view.picked.filter((other) => other !== key && other !== ALL);
    picked = view.picked.includes(key) ? others : [...others, key];
  }
  [anchor, cursor] = [extend ? (anchor ?? key) : key, key];
  change("selection", { picked: picked.length && !picked.includes(ALL) ? picked : [ALL], pair: null });
}

const current = () => placeOf(view.picked.includes(cursor) ? cursor : view.picked[0]);

export function step(by, extend) {
  if (!rows.length) return;
  const place = Math.min(Math.max(current() + by, 0), rows.length - 1);
  if (!view.picked.includes(anchor)) anchor = rows[current()]?.key;
  list.scrollTop = Math.min(
    Math.max(list.scrollTop, (place + 1) * HEIGHT - list.clientHeight),
    place * HEIGHT,
  );
  pick(rows[place].key, { extend });
}

export function fold(open, row = rows[current()]) {
  if (!row?.type) return;
  const others = view.unfolded.filter((name) => name !== row.name);
  change("list", { unfolded: open ? [...others, row.name] : others });
}

/** Brings the first of the selected rows into sight. */
export function reveal() {
  if (current() >= 0) list.scrollTop = current() * HEIGHT - list.clientHeight / 3;
}

function clicked(event) {
  const row = rows[placeOf(event.target.closest("[data-key]")?.dataset.key)];
  if (!row || event.button !== 0) return;
  if (row.type && (event.target.matches(".fold") || event.detail === 2)) fold(!row.open, row);
  else pick(row.key, { extend: event.shiftKey, toggle: event.ctrlKey || event.metaKey });
}

const showTab = switchOf("tabs", (tab) => {
  list.scrollTop = 0;
  byId("search").value = "";
  change("list", { tab, sort: tab === "rare" ? ["name", 1] : ["particles", -1] });
});

export function setUpList() {
  switchOf("columns", (column) => {
    const usual = ["name", "peak"].includes(column) ? 1 : -1;
    change("list", { sort: [column, column === view.sort[0] ? -view.sort[1] : usual] });
  });
  // Not a click, which is lost if the row is drawn again between pressing and letting go.
  list.addEventListener("mousedown", clicked);
  list.addEventListener("scroll", draw);
  byId("search").addEventListener("input", rebuild);
  byId("search").addEventListener(
    "keydown",
    ({ key }) => ["Enter", "ArrowDown"].includes(key) && list.focus(),
  );
  new ResizeObserver(draw).observe(list);
  on("list", rebuild);
  on("selection", () => {
    const picked = new Set(view.picked);
    for (const node of list.querySelectorAll("[data-key]")) node.ariaSelected = picked.has(node.dataset.key);
  });
  on("listing", () => {
    if (reachFor !== known.listing.summaries) [reach, reachFor] = [findReach(), known.listing.summaries];
    rebuild();
  });
}
