// The microphone as it is: the browser's clean-ups would teach the model a voice that it never hears in use.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, channelCount: 1 };
const REFUSALS = {
  NotAllowedError: "The microphone was refused. Allow it for this page in the browser's settings, and try again.",
  NotFoundError: "No microphone was found. Connect one, and try again.",
};

// Starts recording, and returns the function that stops it and gives the take.
export async function record(showLevel) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch((error) => {
    throw new Error(REFUSALS[error.name] ?? `The microphone cannot be opened: ${error.message}`);
  });
  const context = new AudioContext();
  await context.audioWorklet.addModule("static/capture.js");
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  const blocks = [];
  let peak = 0;
  capture.port.onmessage = ({ data }) => {
    blocks.push(Int16Array.from(data, (sample) => Math.max(-32768, Math.min(32767, Math.round(sample * 32768)))));
    peak = Math.max(peak * 0.98, ...data.map(Math.abs));
    showLevel(20 * Math.log10(peak + 1e-6));
  };
  context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
  return () => {
    capture.port.onmessage = null;
    stream.getTracks().forEach((track) => track.stop());
    context.close();
    showLevel(-120);
    return { samples: new Blob(blocks), rate: context.sampleRate };
  };
}
