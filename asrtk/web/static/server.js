// Asks the server, and keeps the state that every part of the page shows.
const BUSY_MS = 300, IDLE_MS = 3000;
const watchers = [];
let timer, requestsSent = 0, newestAnswered = 0;

export let state = null;
export let isLost = false;

export function watch(show) {
  watchers.push(show);
}

export function showAll() {
  for (const show of watchers) show();
}

// A new run on the same port refuses this page's link with 403.
export async function ask(path, method = "GET", body = undefined) {
  const response = await fetch(path, { method, body }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  const wasLost = isLost;
  isLost = !answer || response.status === 403;
  if (isLost !== wasLost) showAll();
  if (isLost) throw new Error("asrtk has stopped.");
  if (!response.ok) throw new Error(`That did not work: ${answer.error.message ?? answer.error}.`);
  return answer;
}

// For the requests that answer with the state. An answer that was overtaken is dropped.
export async function change(path, method, body) {
  const number = ++requestsSent;
  clearTimeout(timer);
  try {
    const answer = await ask(path, method, body);
    if (number > newestAnswered) [state, newestAnswered] = [answer, number];
    showAll();
  } finally {
    const isBusy = !isLost && (isAdapting() || state?.prompts?.some((prompt) => prompt.state === "checking"));
    clearTimeout(timer);
    timer = setTimeout(refresh, isBusy ? BUSY_MS : IDLE_MS);
  }
}

// A failure shows as `isLost`, or mends itself at the next try.
export const refresh = () => change("state").catch(() => {});
export const isAdapting = () => Boolean(state) && state.progress !== null;
