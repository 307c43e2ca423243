// The page shows one view at a time. The button tab-NAME shows the element view-NAME.
import { element } from "./dom.js";
import { isRecording } from "./recorder.js";

const tabs = [...document.querySelectorAll("nav button")];
const nameOf = (tab) => tab.id.replace("tab-", "");
const openers = {};

export let view = null;

export function onOpen(name, action) {
  openers[name] = action;
}

export function showView(name) {
  if (isRecording()) return;
  view = name;
  for (const tab of tabs) {
    tab.ariaCurrent = nameOf(tab) === name ? "page" : null;
    element(`view-${nameOf(tab)}`).hidden = nameOf(tab) !== name;
  }
  openers[name]?.();
}

for (const tab of tabs) tab.addEventListener("click", () => showView(nameOf(tab)));
