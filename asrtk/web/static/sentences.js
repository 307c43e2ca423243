// The list of all sentences, each with its state.
import { element, make, write } from "./dom.js";

const STATES = { new: "to read", checking: "checking", recorded: "recorded" };
let shownAt = null;

function row(prompt, number, go) {
  const text = make("span", { dir: prompt.direction }, prompt.text);
  return make("li", {}, make("button", { onclick: () => go(number) }, make("span", {}, `${number + 1}`), text, make("span", {})));
}

export function showSentences(prompts, at, go) {
  const list = element("sentences");
  if (!list.children.length) list.append(...prompts.map((prompt, number) => row(prompt, number, go)));
  prompts.forEach((prompt, number) => {
    const button = list.children[number].firstChild;
    button.ariaCurrent = String(number === at);
    button.tabIndex = number === at ? 0 : -1; // one stop for Tab; Next and Back move it
    button.lastChild.className = prompt.state === "recorded" && prompt.fault ? "flawed" : prompt.state;
    write(button.lastChild, prompt.fault?.name ?? STATES[prompt.state]);
  });
  if (at !== shownAt) list.scrollTop = list.children[Math.max(at - 2, 0)].offsetTop;
  shownAt = at;
}
