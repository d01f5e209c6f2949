// Building the page. Text only ever goes in as text nodes and attributes, never as markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const make = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const makeSvg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const swatch = (color) => make("span", { class: "swatch", style: { background: color } });

export const definitions = (pairs, attributes = {}) =>
  make(
    "dl",
    attributes,
    pairs.flatMap((
      [name, value],
    ) => [make("dt", { title: typeof name === "string" ? name : undefined }, name), make("dd", {}, value)]),
  );

/** Buttons of which one is pressed. Returns a function that shows which. */
export function switchOf(id, choose) {
  const buttons = [...byId(id).children];
  for (const button of buttons) button.addEventListener("click", () => choose(button.dataset.value));
  return (value) =>
    buttons.forEach((button) => button.setAttribute("aria-pressed", button.dataset.value === value));
}

let fading;

export function toast(text, wrong = false) {
  Object.assign(byId("toast"), { textContent: text, className: wrong ? "wrong" : "", hidden: false });
  clearTimeout(fading);
  fading = setTimeout(() => (byId("toast").hidden = true), wrong ? 12000 : 4000);
}

/** A lost connection has a banner of its own. */
export const complain = (error) => error.offline || toast(error.message, true);

export function tip(text, event) {
  const node = Object.assign(byId("tip"), { textContent: text, hidden: !text });
  if (!text) return;
  node.style.left = `${Math.max(Math.min(event.clientX + 12, innerWidth - node.offsetWidth - 8), 0)}px`;
  node.style.top = `${event.clientY - node.offsetHeight - 10}px`;
}
