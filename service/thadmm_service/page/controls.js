// The form's controls: their values as the service takes them, and their names as the user sees them.

const $ = (id) => document.getElementById(id);
// The service writes an option as `name` or `name=value`.
const MARKED = /`([a-z][a-z_]*)(?:=([^`]*))?`/g;

const controlFor = (name) => document.querySelector(`#controls :is([name="${name}"], [data-option="${name}"])`);

// The named controls that are filled in, in the part of the form that the selector picks.
export function filledIn(selector) {
  const controls = [...document.querySelectorAll(`${selector} [name]:enabled`)];
  const unreadable = controls.find(({ validity }) => validity.badInput);
  if (unreadable) throw new Error(`\`${unreadable.name}\` must be a number`);
  return new URLSearchParams(controls
    .filter((control) => (control.type === "checkbox" ? control.checked : control.value))
    .map(({ name, value }) => [name, value]));
}

// A message with each option replaced by the label of its control.
export function withLabels(message) {
  return message.replace(MARKED, (_, name, value) => {
    const control = controlFor(name);
    if (!control) return value === undefined ? name : `${name}=${value}`;
    const label = `“${control.labels[0].querySelector("span").textContent}”`;
    if (value === undefined) return label;
    if (control.type !== "checkbox") return `${label} = ${value}`;
    return `${label} = ${value.toLowerCase() === control.value ? "on" : "off"}`;
  });
}

// Unfolds the controls that a message names.
export function reveal(message) {
  for (const [, name] of message.matchAll(MARKED)) controlFor(name)?.closest("details")?.setAttribute("open", "");
}

// A file input that keeps a copy of its file, and is emptied at once. A browser reports no change
// when the same name is chosen again, and refuses to send a file that was rewritten meanwhile.
export class Upload {
  #content = null;

  constructor(id) {
    [this.input, this.line] = [$(id), $(`${id}-chosen`)];
    this.clear();
  }

  take(mostBytes) {
    const [file] = this.input.files;
    if (!file) return;
    const read = async () => {
      if (file.size > mostBytes) {
        throw new Error(`${file.name} has ${file.size} bytes, and the service takes ${mostBytes}. Save fewer snapshots, `
          + "or use the command 'thadmm estimate'; a raw capture goes to 'thadmm points'.");
      }
      const bytes = await file.arrayBuffer().catch(() => { throw new Error(`${file.name} cannot be read; choose it again.`); });
      return new File([bytes], file.name);
    };
    this.#content = read();
    this.#content.catch(() => {});  // Whoever asks for the content hears of it.
    this.#show(file.name);
  }

  clear() {
    this.#content = null;
    this.#show("");
  }

  // A promise of the file, or null.
  get content() { return this.#content; }

  #show(name) {
    this.name = this.line.querySelector("span").textContent = name;
    this.line.hidden = !name;
    this.input.value = "";
  }
}
