// Fields for options, as the server describes them. An empty one leaves the choice to the library.

import { make } from "./dom.js";

function control({ name, choices, value, default: usual }) {
  if (!choices.length) {
    return make("input", { name, value, placeholder: usual || "automatic", autocomplete: "off" });
  }
  const all = [...new Set(["", ...choices, value])];
  const options = all.map((choice) =>
    make("option", { value: choice }, choice || (usual ? `(${usual})` : "(automatic)"))
  );
  return Object.assign(make("select", { name }, options), { value });
}

export const fields = (described) =>
  described.map((field) =>
    make(
      "label",
      {},
      make("span", { title: `The option ${field.name}` }, field.label),
      control(field),
      field.reason && make("small", {}, `${field.reason[0].toUpperCase()}${field.reason.slice(1)}.`),
    )
  );

export const valuesOf = (form) => Object.fromEntries(new FormData(form));
