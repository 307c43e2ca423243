// The card in which sentences are read aloud.
import { element, enable, onPress, write } from "./dom.js";
import { isFree, isRecording, Recorder } from "./recorder.js";
import { showSentences } from "./sentences.js";
import { change, isLost, showAll, state, watch } from "./server.js";

const DOUBTS_NAMED = 8;
const saving = new Set(); // the numbers of the sentences whose takes are on their way
let at = null, player;
let note = ""; // on the last action, until the next

const recorder = new Recorder("record", () => (current().state === "new" ? "Record" : "Redo"), save);

// It starts at the first sentence that needs work, or else at the last.
function current() {
  const first = () => state.prompts.findIndex((prompt) => prompt.state !== "recorded");
  at ??= first() < 0 ? state.prompts.length - 1 : first();
  return state.prompts[at];
}

async function save({ samples, rate, wasCut }) {
  const number = at;
  note = wasCut ? `Recording stopped at the limit of ${state.longest} s.` : "";
  saving.add(number);
  showAll();
  try {
    await change(`takes/${number}?rate=${rate}`, "PUT", samples);
  } catch (error) {
    throw new Error(`The take of sentence ${number + 1} was not saved. ${error.message}`);
  } finally {
    saving.delete(number);
    showAll();
  }
}

function go(number) {
  if (isRecording()) return;
  player?.pause();
  [at, note] = [number, ""];
  showAll();
}

function statusOf(prompt) {
  if (saving.has(at)) return "Saving.";
  if (prompt.state === "checking") return "Checking it. You can go on.";
  if (prompt.state === "recorded") return "Saved.";
  if (prompt.state === "new") return "";
  if (prompt.is_used) return "Your earlier take is better, so it stays.";
  return prompt.fault.may_be_kept ? "It is not used unless you keep it." : "It is not used.";
}

// A check may end after the person has gone on.
function otherDoubts() {
  const numbers = state.prompts.flatMap((prompt, number) => (prompt.state === "doubted" && number !== at ? [number + 1] : []));
  const named = numbers.slice(0, DOUBTS_NAMED).join(", ") + (numbers.length > DOUBTS_NAMED ? " and more" : "");
  if (!numbers.length) return "";
  return numbers.length === 1 ? `Sentence ${named} needs another look.` : `Sentences ${named} need another look.`;
}

function showButtons(prompt) {
  const hasTake = prompt.state !== "new", mayChange = isFree() && !saving.has(at);
  write(element("next").firstChild, hasTake || saving.has(at) ? "Next" : "Skip");
  write(element("restore").firstChild, hasTake ? "Use the other take" : "Undo delete");
  element("restore").hidden = !prompt.set_aside;
  element("accept").hidden = !(prompt.state === "doubted" && prompt.fault.may_be_kept);
  enable("listen", hasTake && !isRecording() && !isLost);
  enable("back", at > 0 && !isRecording());
  enable("next", at + 1 < state.prompts.length && !isRecording());
  enable("discard", hasTake && mayChange);
  enable("restore", mayChange);
  enable("accept", mayChange);
}

function show() {
  if (!state) return;
  const prompt = current();
  if (isRecording()) player?.pause();
  if (recorder.status) note = "";
  write("place", `Sentence ${at + 1} of ${state.prompts.length}`);
  write("sentence", prompt.text);
  Object.assign(element("sentence"), { dir: prompt.direction, lang: state.language ?? "" });
  write("record-status", recorder.status || (isLost ? "" : `${note} ${statusOf(prompt)}`.trim()));
  write("warning", recorder.status || saving.has(at) ? "" : prompt.fault?.warning ?? "");
  write("doubts", otherDoubts());
  showButtons(prompt);
  showSentences(state.prompts, at, go);
}

async function changeTake(path, method, done) {
  await change(`takes/${at}${path}`, method);
  note = done;
  showAll();
  if (document.activeElement.hidden || document.activeElement === document.body) element("record").focus();
}

async function listen() {
  player?.pause();
  player = new Audio(`takes/${at}?made=${Date.now()}`);
  await player.play();
}

const ACTIONS = {
  listen,
  back: () => go(at - 1),
  next: () => go(at + 1),
  discard: () => changeTake("", "DELETE", "Deleted. U brings it back."),
  restore: () => changeTake("/restore", "POST", "The take that was set aside is back."),
  accept: () => changeTake("/accept", "POST", "The new take is in use."),
};
for (const [id, action] of Object.entries(ACTIONS)) onPress(id, action, "record-problem");
watch(show);
