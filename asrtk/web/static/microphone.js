// The microphone stays open between takes, since opening it loses the first word.

// As it is: the browser's clean-ups would teach the model a voice that it never hears in use.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, channelCount: 1 };
const LEAD_SECONDS = 0.3; // kept from before a take, for those who speak as they press
const IDLE_MS = 120_000;
const BUSY = "The microphone is busy. Close other programs that use it, such as a call, and try again.";
const REFUSALS = {
  NotAllowedError: "The microphone was refused. Allow it for this page in the browser's settings, and try again.",
  NotFoundError: "No microphone was found. Connect one, and try again.",
  NotReadableError: BUSY,
  AbortError: BUSY,
};
let session = null; // { stream, context, ready }, while it is open or opening
let blocks = [], take = null, idleTimer, peak = 0;

export const decibels = () => 20 * Math.log10(peak + 1e-6);
export const isOn = () => blocks.length > 0;

function receive(samples, rate) {
  blocks.push(Int16Array.from(samples, (sample) => Math.max(-32768, Math.min(32767, Math.round(sample * 32768)))));
  if (!take) blocks = blocks.slice(-Math.ceil(LEAD_SECONDS * rate / samples.length));
  peak = Math.max(peak * 0.98, ...samples.map(Math.abs));
}

function release({ stream, context }) {
  stream?.getTracks().forEach((track) => track.stop());
  if (context.state !== "closed") context.close();
}

async function connect(opening) {
  const { context } = opening;
  await context.audioWorklet.addModule("static/capture.js");
  opening.stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED });
  if (session !== opening) return release(opening);
  opening.stream.getTracks()[0].onended = () => (take ? take.onUnplugged() : close());
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  context.createMediaStreamSource(opening.stream).connect(capture).connect(context.destination);
  await new Promise((resolve) => {
    capture.port.onmessage = ({ data }) => {
      if (session === opening) receive(data, context.sampleRate);
      resolve();
    };
  });
}

function closeWhenIdle() {
  clearTimeout(idleTimer);
  idleTimer = setTimeout(() => take || close(), IDLE_MS);
}

// Resolves when sound is arriving.
export function open() {
  if (!session) {
    const opening = session = { context: new AudioContext() };
    opening.ready = connect(opening).then(closeWhenIdle, (error) => {
      if (session === opening) close();
      throw new Error(REFUSALS[error.name] ?? `The microphone cannot be opened: ${error.message}`);
    });
  }
  session.context.resume(); // a browser may have held it back until a key was pressed
  return session.ready;
}

export async function openIfAllowed() {
  const permission = await navigator.permissions.query({ name: "microphone" });
  if (permission.state === "granted" && !document.hidden) await open();
}

export function close() {
  if (session) release(session);
  [session, take, blocks, peak] = [null, null, [], 0];
}

export function beginTake(onUnplugged) {
  take = { onUnplugged };
}

export function endTake() {
  const recording = { samples: new Blob(blocks), rate: session.context.sampleRate };
  [take, blocks] = [null, blocks.slice(-1)];
  if (document.hidden || !session.stream.active) close();
  closeWhenIdle();
  return recording;
}

document.addEventListener("visibilitychange", () => document.hidden && !take && close());
