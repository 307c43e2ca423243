// Whatever comes from the server is set as text, never as markup.
export const element = (id) => document.getElementById(id);
export const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

// An unchanged text is left alone, or screen readers would repeat it.
export function write(target, text) {
  const node = typeof target === "string" ? element(target) : target;
  if (node.textContent !== text) node.textContent = text;
}

export function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// By aria-disabled, because a disabled button would lose the keyboard's focus.
export function enable(id, isEnabled) {
  element(id).ariaDisabled = String(!isEnabled);
}

// A failure is written to the element `problemId`. The button does nothing while its action runs.
export function onPress(id, action, problemId) {
  let isBusy = false;
  element(id).addEventListener("click", async () => {
    if (isBusy || element(id).ariaDisabled === "true") return;
    isBusy = true;
    write(problemId, "");
    try {
      await action();
    } catch (error) {
      write(problemId, error.message);
    }
    isBusy = false;
  });
}
