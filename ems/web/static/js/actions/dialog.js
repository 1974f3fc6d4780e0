// A modal form. Nothing is sent before its main button is pressed.
import { h } from "../dom.js";
import { failure } from "../parts.js";

/**
 * `submit` and `aside.run` get the form's values. The dialog closes when `submit` succeeds, and
 * shows what `aside.run` returns until a value changes.
 */
export function openDialog({ title, content, button, submit, aside, onInput }) {
  const answer = h("div", { "aria-live": "polite" });
  const main = h("button", { class: "primary" }, button);
  const second = aside && h("button", { type: "button", class: "aside", onclick: tryAside }, aside.button);
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const form = h("form", { onsubmit, oninput }, h("h2", { id: "dialog-title" }, title), content, answer, h("div", { class: "buttons" }, second, back, main));
  const dialog = h("dialog", { "aria-labelledby": "dialog-title", onclose: () => dialog.remove() }, form);
  const values = () => Object.fromEntries(new FormData(form));
  let edits = 0;

  function oninput() {
    edits++;
    answer.replaceChildren();
    onInput?.(form);
  }

  async function busy(text, work, { mustBeSeen = false } = {}) {
    const [buttons, focused] = [[main, second].filter(Boolean), document.activeElement];
    buttons.forEach((each) => (each.disabled = true));
    answer.replaceChildren(h("p", { class: "answer" }, text));
    try {
      await work();
    } catch (error) {
      answer.replaceChildren(failure(error));
      // The operator must hear of a failure, even after closing the dialog while it waited.
      if (!dialog.isConnected && mustBeSeen) document.body.appendChild(dialog).showModal();
    }
    buttons.forEach((each) => (each.disabled = false));
    if (dialog.open && document.activeElement === document.body) focused.focus();
  }

  function onsubmit(event) {
    event.preventDefault();
    busy("Waiting for the daemon…", () => submit(values()).then(() => dialog.close()), { mustBeSeen: true });
  }

  function tryAside() {
    const askedAt = edits;
    if (!form.reportValidity()) return;
    busy(aside.waiting, async () => {
      const result = await aside.run(values());
      if (askedAt === edits) answer.replaceChildren(result);
    });
  }

  document.body.append(dialog);
  onInput?.(form);
  dialog.showModal();
}
