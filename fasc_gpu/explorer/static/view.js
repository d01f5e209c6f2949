// What the page shows. `known` comes from the server, and `view` is the user's and survives a reload.

import { clusterName, counted, quote } from "./words.js";

export const ACCENT = "#1f5fbf";
export const ALL = "all:";

export const known = {
  about: null,
  listing: null,
  look: null,
  members: null,
  colors: new Map(),
  clusters: new Map(),
};

// A row's key is its kind, a colon and its name. A share of a cluster has the number and the type.
export const view = {
  picked: [ALL],
  pair: null,
  where: "",
  brushes: {},
  every: null,
  pinned: null,
  mode: "mean",
  log: false,
  counting: "fitted",
  tab: "types",
  sort: ["particles", -1],
  unfolded: [],
};

const events = new EventTarget();

/** "selection" needs a new look, "style" only a new drawing, and "listing" follows an edit. */
export const on = (kind, listener) => events.addEventListener(kind, listener);

export function change(kind, changes = {}) {
  Object.assign(view, changes);
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(view));
  } catch {
    // A browser may forbid storage. Only the view is then lost in a reload.
  }
  events.dispatchEvent(new Event(kind));
}

export function restoreView() {
  try {
    Object.assign(view, JSON.parse(sessionStorage.getItem(location.pathname)));
  } catch {
    // as above
  }
}

export function parts(key) {
  const [, kind, name] = /^(\w+):(.*)$/s.exec(key);
  const [, label, type] = /^(-?\d+):?(.*)$/s.exec(name) ?? [];
  return { kind, name, label: Number(label), type };
}

export const colorOf = (type) => known.colors.get(type) ?? ACCENT;
export const typeOfCluster = (label) => known.clusters.get(label)?.type;

function exists(key) {
  const { kind, name, label, type } = parts(key);
  if (kind === "type") return known.colors.has(name);
  if (kind === "tag") return known.listing.tags.some(([tag]) => tag === name);
  if (kind === "cluster") return known.clusters.has(label);
  if (kind !== "share") return true;
  return known.listing.types.some((own) =>
    own.name === type && own.clusters.some(([other]) => other === label)
  );
}

/** Takes the state after an edit, and lets go of the rows that it has removed. */
export function takeListing(listing, changes = {}) {
  listing.summaries ??= known.listing.summaries; // The server leaves out those that the page has.
  known.listing = listing;
  known.colors = new Map(listing.types.map(({ name, color }) => [name, color]));
  known.clusters = new Map(
    listing.clusters.map(([label, type], at) => [label, { type, summary: listing.summaries[at] }]),
  );
  Object.assign(view, changes);
  const picked = view.picked.filter(exists);
  const open = listing.pairs.some(({ clusters }) => String(clusters) === String(view.pair));
  const pinned = view.pinned?.picked.every(exists) ? view.pinned : null;
  change("listing", { picked: picked.length ? picked : [ALL], pair: open ? view.pair : null, pinned });
}

/** Some rows, as `Campaign.inspect` takes them. */
function selectionOf(keys) {
  if (keys.includes(ALL)) return null;
  const of = (kind) => keys.map(parts).filter((key) => key.kind === kind);
  const labels = of("cluster").map(({ label }) => label);
  if (labels.length === keys.length) return labels;
  const among = (name, items) =>
    items.length > 1 ? [`${name} in (${items.join(", ")})`] : items.map((item) => `${name} == ${item}`);
  return [
    ...among("type", of("type").map(({ name }) => quote(name))),
    ...among("cluster", labels),
    ...among("rare", of("rare").map(({ label }) => label)),
    ...of("share").map(({ label, type }) => `cluster == ${label} and type == ${quote(type)}`),
    ...of("tag").map(({ name }) => `(${known.listing.tags.find(([tag]) => tag === name)[1]})`), // or it may name a type
  ].join(" or ");
}

/** The keywords of `Campaign.inspect`. */
export const chosen = ({ picked, where, brushes } = view) => ({
  selection: selectionOf(picked),
  where: where || null,
  ...brushes,
  every: view.every,
});

export const isNarrowed = ({ where, brushes } = view) => Boolean(where) || Object.keys(brushes).length > 0;

export function nameOf(keys) {
  const all = keys.map(parts);
  const names = all.map(({ kind, name, label, type }) => {
    if (kind === "cluster") return clusterName(label);
    if (kind === "share") return `${clusterName(label)} in ${type}`;
    return { all: "All particles", rare: `Rare group ${name}`, tag: `Tagged ${name}` }[kind] ?? name;
  });
  return names.length <= 3 ? names.join(" + ") : `${names[0]} + ${counted(names.length - 1, "other")}`;
}

/** The one or two selections whose spectra are drawn, each with its name. */
export function compared() {
  const named = (own) => ({
    chosen: chosen(own),
    name: nameOf(own.picked) + (isNarrowed(own) ? ", narrowed" : ""),
  });
  if (view.pair) return view.pair.map((label) => named({ ...view, picked: [`cluster:${label}`] }));
  const other = view.pinned ?? (view.mode === "difference" && { picked: [ALL], where: "", brushes: {} });
  return [view, other].filter(Boolean).map(named);
}

/** That of the selection's type, if it has one. Grey stands for the rest, and the palest cannot be seen. */
export function selectionColor() {
  const [name, count] = known.look.types[0] ?? [];
  if (!count || count < 0.95 * known.look.particles || name === "unclassified") return ACCENT;
  return inked(colorOf(name));
}

export function inked(color) {
  const channels = [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
  const factor = Math.min(1, 155 / (0.3 * channels[0] + 0.59 * channels[1] + 0.11 * channels[2]));
  return `#${channels.map((channel) => Math.round(channel * factor).toString(16).padStart(2, "0")).join("")}`;
}
