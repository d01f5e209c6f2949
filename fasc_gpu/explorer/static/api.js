// Requests to the server. Their addresses are relative, and so carry the page's token.

import { byId } from "./dom.js";

const OFFLINE =
  "The explorer does not answer. Every edit that was shown is saved. This page goes on when the connection " +
  "is back. If fasc-gpu explore has stopped, start it again and open the new address.";

function showOffline(text) {
  Object.assign(byId("offline"), { textContent: text, hidden: !text });
}

export async function ask(name, content = {}) {
  let response;
  try {
    response = await fetch(`api/${name}`, { method: "POST", body: JSON.stringify(content) });
  } catch {
    showOffline(OFFLINE);
    throw Object.assign(new Error("The explorer did not answer."), { offline: true });
  }
  if (response.ok) {
    showOffline("");
    return response.json();
  }
  const explained = response.headers.get("content-type") === "application/json";
  const problem = explained ? (await response.json()).problem : await response.text();
  showOffline(response.status === 403 ? problem : "");
  throw Object.assign(new Error(problem), { stale: response.status === 409 });
}
