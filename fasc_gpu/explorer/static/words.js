// Numbers and names as the page shows them, and as queries spell them.

const GROUPED = new Intl.NumberFormat("en-US");

export const number = (value) => GROUPED.format(value);
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const signed = (value) => `${value < 0 ? "−" : "+"}${Number(Math.abs(value).toPrecision(9))}`;
export const quote = (text) => `'${text.replaceAll("'", "''")}'`;
export const clusterName = (label) => (label < 0 ? "Outliers" : `Cluster ${label}`);

export function percent(share) {
  if (share > 0 && share < 0.00001) return "<.001%";
  const digits = share === 0 || share === 1 ? 0 : share >= 0.01 ? 1 : share >= 0.0001 ? 2 : 3;
  return `${(100 * share).toFixed(digits)}%`;
}

/** A time as the server writes it, without the parts that are zero. */
export const moment = (text) =>
  text.replace("T", " ").replace(/\.000$/, "").replace(/( \d\d:\d\d):00$/, "$1");

/** Plotly reads some tags and entities in any text. */
export const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
