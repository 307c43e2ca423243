import { record } from "./microphone.js";

const ENOUGH = 10;
const KEYS = { r: "record", l: "listen", b: "back", n: "next", u: "restore", a: "adapt", t: "try" };
const element = (id) => document.getElementById(id);
const failure = (cause) => `That did not work: ${cause}.`;
let state, player;
let at = 0;
let waiting = false;
let redoSetAside = false; // the last take was worse than the one in use
let recording = null; // { button, finish }

// Everything from the server is set as text. An unchanged text is left, or screen readers would repeat it.
function write(target, text) {
  const node = typeof target === "string" ? element(target) : target;
  if (node.textContent !== text) node.textContent = text;
}

function item(child) {
  const made = document.createElement("li");
  made.append(child);
  return made;
}

async function ask(path, method = "GET", body = undefined) {
  const response = await fetch(path, { method, body }).catch(() => {
    throw new Error("asrtk has stopped. Your takes are saved: run it again, and open its new link.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(failure(answer.error));
  return answer;
}

function showOutcome() {
  const outcome = state.progress === null ? state.outcome : null;
  const isUsed = state.adapted && !outcome?.earlier_stays;
  const words = isUsed && outcome?.held_out_words;
  element("figures").hidden = !words;
  write("wrong-before", words ? `${outcome.errors_before} of ${words}` : "");
  write("wrong-after", words ? `${outcome.errors_after} of ${words}` : "");
  const counted = words ? "Counted on sentences held out from learning. " : "";
  const unsure = words && !outcome.is_clear ? "So few words cannot settle it; try a new sentence below. " : "";
  const remark = outcome?.remark ? `${outcome.remark[0].toUpperCase()}${outcome.remark.slice(1)}.` : "";
  const unused = state.adapted
    ? "This try did no better than your earlier adaptation, so that one stays. Record more, and adapt again."
    : `There is no adaptation yet. ${remark}`;
  const done = outcome?.error ? failure(outcome.error) : outcome && (isUsed ? counted + unsure + remark || "Adapted." : unused);
  write("outcome", state.progress === null ? done ?? "" : "Adapting. This takes up to a few minutes.");
  const leftOut = Object.entries(outcome?.left_out ?? {});
  element("left-out").replaceChildren(...leftOut.map(([name, why]) => item(`Left out ${name}: ${why}`)));
}

function show() {
  const prompt = state.prompts[at];
  const adapting = state.progress !== null;
  write("place", `Sentence ${at + 1} of ${state.prompts.length}${prompt.recorded ? ", recorded" : ""}`);
  write("sentence", prompt.text);
  write("count", `${state.takes} recorded. ${state.takes < ENOUGH ? "Ten are a good start." : "More will help more."}`);
  const labels = {
    record: prompt.recorded ? "Redo" : "Record", next: prompt.recorded ? "Next" : "Skip",
    restore: redoSetAside ? "Use the new take anyway" : prompt.recorded ? "Use the other take" : "Undo delete",
    try: "Say something new",
  };
  for (const [id, label] of Object.entries(labels)) {
    write(element(id).firstChild, recording?.button === id ? "Stop" : label);
    element(id).classList.toggle("recording", recording?.button === id);
  }
  const usable = {
    record: true, listen: prompt.recorded, discard: prompt.recorded, restore: prompt.set_aside, back: at > 0,
    next: at + 1 < state.prompts.length, adapt: state.takes > 0, try: state.adapted,
  };
  // aria-disabled, because a disabled button would lose the keyboard's focus.
  for (const [id, can] of Object.entries(usable)) {
    element(id).ariaDisabled = String(recording ? recording.button !== id : waiting || adapting || !can);
  }
  element("progress").hidden = !adapting;
  if (state.progress) element("progress").value = state.progress;
  else element("progress").removeAttribute("value");
  element("result").hidden = adapting || !state.adapted;
  showOutcome();
}

async function refresh() {
  state = await ask("state");
  while (state.progress !== null) {
    show();
    await new Promise((resolve) => setTimeout(resolve, 500));
    state = await ask("state");
  }
}

async function attempt(action) {
  waiting = true;
  write("problem", "");
  try {
    if (state) show();
    await action();
  } catch (error) {
    write("status", "");
    write("problem", error.message);
    element("problem").scrollIntoView({ block: "nearest" });
  }
  waiting = false;
  if (state) show();
}

async function toggleRecording(button, use) {
  if (recording) return recording.finish();
  player?.pause();
  const stop = await record((level) => { element("level").value = level; });
  const timer = setTimeout(() => element(button).click(), 1000 * state.longest);
  write("status", "Recording.");
  write("warning", "");
  recording = {
    button,
    async finish() {
      clearTimeout(timer);
      recording = null;
      write("status", "Listening to it.");
      show();
      await use(stop());
    },
  };
}

function move(step) {
  at += step;
  redoSetAside = false;
  write("status", "");
  write("warning", "");
}

// The file is made first, because a download that fails says nothing on the page.
function downloadLink(toolkit) {
  const target = { href: `exports/${toolkit}`, download: "" };
  const link = Object.assign(document.createElement("a"), target, { textContent: `Download for ${toolkit}` });
  link.addEventListener("click", (event) => {
    event.preventDefault();
    if (waiting) return;
    attempt(async () => {
      await ask(target.href, "POST");
      Object.assign(document.createElement("a"), target).click();
    });
  });
  return link;
}

const ACTIONS = {
  record: () => toggleRecording("record", async ({ samples, rate }) => {
    const { warning, earlier_stays } = await ask(`takes/${at}?rate=${rate}`, "PUT", samples);
    await refresh();
    redoSetAside = Boolean(earlier_stays);
    write("status", redoSetAside ? "Your earlier take is better, so it stays." : "Saved.");
    write("warning", warning ?? "");
  }),
  try: () => toggleRecording("try", async ({ samples, rate }) => {
    const heard = await ask(`compare?rate=${rate}`, "POST", samples);
    write("status", "");
    write("heard-before", heard.before || "(nothing)");
    write("heard-after", heard.after || "(nothing)");
    element("trial").hidden = false;
  }),
  async listen() {
    player?.pause();
    player = new Audio(`takes/${at}?made=${Date.now()}`);
    await player.play();
  },
  async discard() {
    await ask(`takes/${at}`, "DELETE");
    move(0);
    await refresh();
    write("status", "Deleted. Undo brings it back.");
  },
  async restore() {
    const done = redoSetAside ? "The new take is in use." : "The take that was set aside is back.";
    await ask(`takes/${at}/restore`, "POST");
    move(0);
    await refresh();
    write("status", done);
  },
  back: () => move(-1),
  next: () => move(1),
  async adapt() {
    await ask("adapt", "POST");
    await refresh();
  },
};

for (const [id, action] of Object.entries(ACTIONS)) {
  element(id).addEventListener("click", () => element(id).ariaDisabled === "false" && attempt(action));
}
document.addEventListener("keydown", (event) => {
  const id = KEYS[event.key.toLowerCase()];
  if (id && !(event.ctrlKey || event.metaKey || event.altKey || event.repeat)) element(id).click();
});

attempt(async () => {
  await refresh();
  const after = state.prompts.findLastIndex((prompt) => prompt.recorded) + 1;
  at = Math.min(after, state.prompts.length - 1);
  write("model", state.model);
  element("sentence").lang = state.english ? "en" : "";
  element("exports").append(...[...state.exports, "asrtk"].map(downloadLink).map(item));
  element("record").focus();
});
