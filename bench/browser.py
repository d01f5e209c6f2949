"""The explorer's page in headless Chromium, driven by mouse and keys. Its tests use this too."""

import json
import shutil
from typing import Any

# It notes when the last input came, and when the frame after the page's last drawing was painted.
_CLOCK = """
window.clock = { input: 0, painted: 0, pending: 0 };
for (const kind of ["keydown", "mousedown", "pointerup"]) {
  addEventListener(kind, (event) => {
    if (kind !== "pointerup" || event.target.closest(".area")) clock.input = event.timeStamp;
  }, true);
}
new MutationObserver(([{ target }]) => {
  if (target.ariaBusy !== "false") return;
  clock.pending += 1;
  const note = () => Object.assign(clock, { painted: performance.now(), pending: clock.pending - 1 });
  requestAnimationFrame(() => setTimeout(note));
}).observe(document, { subtree: true, attributeFilter: ["aria-busy"] });
"""


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Explorer:
    """Each action waits until it is drawn. `complaints` has console errors and foreign requests."""

    def __init__(self, page: Any, address: str) -> None:
        self.page, self.complaints = page, list[str]()
        own = (address, "data:", "blob:")
        page.on("console", lambda message: message.type == "error" and self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("request", lambda request: request.url.startswith(own) or self.complaints.append(request.url))
        page.add_init_script(_CLOCK)
        page.goto(address)
        page.wait_for_selector("#start:not([hidden]), #explorer[aria-busy=false]")

    def settle(self, changed: bool = False) -> float:
        """The seconds from the last input to the last painted frame."""
        done = "explorer.ariaBusy === 'false' && !clock.pending" + " && clock.painted > clock.input" * changed
        self.page.wait_for_function(f"() => {done}", polling=50, timeout=120_000)
        return float(self.page.evaluate("clock.painted - clock.input")) / 1000

    def pick(self, key: str, *modifiers: str) -> float:
        self.page.click(f"[data-key={json.dumps(key)}]", modifiers=modifiers)
        return self.settle(True)

    def press(self, key: str) -> float:
        self.page.keyboard.press(key)
        return self.settle()

    def brush(self, name: str, first: float, last: float) -> float:
        """From one share of the histogram's width to another."""
        box, mouse = self.page.locator(f"#{name} .area").bounding_box(), self.page.mouse
        for share, button in ((first, mouse.down), (last, mouse.up)):
            mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
            button()
        return self.settle(True)

    def query(self, text: str) -> float:
        self.page.fill("#query", text)
        self.page.keyboard.press("Enter")
        return self.settle(True)

    def answer(self, key: str, text: str) -> float:
        """Opens a dialog, and types into its first field."""
        self.page.keyboard.press(key)
        self.page.keyboard.type(f"{text}\n")
        self.page.wait_for_selector("dialog", state="hidden", timeout=120_000)
        return self.settle()

    def click_peak(self, mz: float) -> None:
        """Of a positive ion."""
        low, high = self.page.evaluate("document.querySelector('#spectrum .plot').layout.xaxis.range")
        box = (area := self.page.locator("#spectrum .area")).bounding_box()
        area.click(position={"x": box["width"] * (mz - low) / (high - low), "y": 0.4 * box["height"]})
