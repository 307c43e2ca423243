// A record button, with its card's meter, clock and messages: the elements ID, ID-level, ID-time and so on.
import { element, enable, write } from "./dom.js";
import * as microphone from "./microphone.js";
import { isAdapting, isLost, showAll, state, watch } from "./server.js";

const TICK_MS = 100, PATIENCE_MS = 3000;
const UNANSWERED = "The microphone has not answered. If the browser asks for it, near the address bar, choose "
  + "Allow. Otherwise, close other programs that use it.";
let active = null; // the recorder that is opening the microphone or recording
let lastUsed = null;

export const isRecording = () => active !== null;
// Whether anything that changes the takes or the adaptation may begin.
export const isFree = () => Boolean(state) && !isLost && !isAdapting() && !isRecording();

export class Recorder {
  #startedAt = null;
  #attempt = null;

  // `label()` names the idle button. `use({ samples, rate, wasCut })` gets each recording.
  // `longest()` is the limit in seconds.
  constructor(id, label, use, longest = () => state.longest) {
    Object.assign(this, { id, label, use, longest });
    lastUsed ??= this;
    element(id).addEventListener("click", () => this.#press().catch((error) => this.#fail(error.message)));
    setInterval(() => this.#tick(), TICK_MS);
    watch(() => this.#show());
  }

  get status() {
    return this.#startedAt ? "Recording. Speak now." : active === this ? "Opening the microphone. Wait to speak." : "";
  }

  async #press() {
    if (active === this) return this.#startedAt ? this.#finish(false) : this.#fail("");
    if (!isFree()) return;
    const attempt = this.#attempt = Symbol();
    active = lastUsed = this;
    write(`${this.id}-problem`, "");
    showAll();
    const advice = setTimeout(() => this.#attempt === attempt && write(`${this.id}-problem`, UNANSWERED), PATIENCE_MS);
    await microphone.open().finally(() => clearTimeout(advice));
    if (this.#attempt !== attempt) return;
    write(`${this.id}-problem`, "");
    microphone.beginTake(() => {
      microphone.close();
      this.#fail("The microphone was disconnected, so this recording was not saved.");
    });
    this.#startedAt = performance.now();
    showAll();
  }

  async #finish(wasCut) {
    const recording = microphone.endTake();
    active = this.#startedAt = this.#attempt = null;
    await this.use({ ...recording, wasCut });
  }

  #fail(message) {
    if (active === this) active = this.#startedAt = this.#attempt = null;
    write(`${this.id}-problem`, message);
    showAll();
  }

  #tick() {
    if (!state) return;
    const seconds = this.#startedAt ? (performance.now() - this.#startedAt) / 1000 : 0;
    if (element(lastUsed.id).closest("[hidden]") && !active) lastUsed = this;
    const isListening = lastUsed === this && microphone.isOn();
    element(`${this.id}-level`).value = isListening ? microphone.decibels() : -60;
    const idle = `${isListening ? "Microphone on · up" : "Up"} to ${this.longest()} s`;
    write(`${this.id}-time`, this.#startedAt ? `${Math.floor(seconds)} s of ${this.longest()}` : idle);
    if (seconds >= this.longest()) this.#finish(true).catch((error) => this.#fail(error.message));
  }

  #show() {
    if (!state) return;
    if (isLost && active === this) return this.#fail("This recording was not saved: asrtk has stopped.");
    const button = element(this.id);
    write(button.firstChild, this.#startedAt ? "Stop" : active === this ? "Cancel" : this.label());
    button.classList.toggle("recording", Boolean(this.#startedAt));
    enable(this.id, active === this || isFree());
  }
}
