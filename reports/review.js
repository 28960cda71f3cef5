"use strict";
// A verdict, a note and a withdrawal all go to the star that is shown. Only moving on shows another.
const element = (id) => document.getElementById(id);
const say = (text) => (element("status").textContent = text);
let queue = [];
// The place in the queue from which `back` and `next` go on.
let place = 0;
// The id of the star that the page is on, and that star once it is shown.
let wanted = null;
let star = null;
// Counts the moves, so that a slow answer for an earlier star is dropped.
let visits = 0;
// For each id, a note that has been typed and not yet saved.
const drafts = new Map();
// The ids of the stars whose last write failed.
const unsaved = new Set();
// What is written reaches the server in the order in which it was asked for.
let writing = Promise.resolve();

async function ask(path, body) {
  const headers = { "Content-Type": "application/json", "X-Review-Token": element("keys").dataset.token };
  const response = await fetch(path, body && { method: "POST", headers, body: JSON.stringify(body), keepalive: true });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const starOf = (id) => ask(`star?${new URLSearchParams({ id })}`);
const addressOf = (id, name) => `figure?${new URLSearchParams({ id, name })}`;
const figureOf = (id, name) => fetch(addressOf(id, name));

function heading(id) {
  return queue[place] === id ? `${place + 1} of ${queue.length}. ${id}` : `${id} (not in the queue)`;
}

function fill(loaded) {
  star = loaded;
  element("name").textContent = `${heading(star.apogee_id)}: ${star.class}${star.reviewed ? ", reviewed" : ""}`;
  element("values").innerHTML = star.values;
  element("details").innerHTML = star.details;
  if (!drafts.has(star.apogee_id)) element("note").value = star.note;
}

async function show(id) {
  saveNote();
  const visit = ++visits;
  [wanted, star] = [id, null];
  if (queue.includes(id)) place = queue.indexOf(id);
  history.replaceState(null, "", `#${encodeURIComponent(id)}`);
  element("name").textContent = `${heading(id)}: loading\u2026`;
  for (const part of ["values", "figures", "details"]) element(part).replaceChildren();
  element("note").value = drafts.get(id) ?? "";
  scrollTo(0, 0);
  try {
    await writing;
    const loaded = await starOf(id);
    if (visit !== visits) return;
    fill(loaded);
  } catch (error) {
    if (visit !== visits) return;
    element("name").textContent = `${heading(id)}: could not be loaded`;
    element("values").textContent = `${error.message} Reload the page to try again, or move on.`;
    return;
  }
  drawFigures(id, star.figures, () => visit === visits);
}

// One at a time, so that moving on leaves no work behind. Then the next star is made ready.
async function drawFigures(id, names, isShown) {
  const waiting = Object.assign(document.createElement("p"), { id: "drawing", textContent: "Drawing the figures\u2026" });
  element("figures").append(waiting);
  try {
    for (const name of names) {
      const response = await figureOf(id, name);
      if (!response.ok) throw new Error(await response.text());
      const content = await response.blob();
      if (!isShown()) return;
      if (!content.size) continue;
      const image = Object.assign(new Image(), { src: URL.createObjectURL(content), alt: name });
      image.onload = () => URL.revokeObjectURL(image.src);
      const link = Object.assign(document.createElement("a"), { href: addressOf(id, name), target: "_blank" });
      link.append(image);
      waiting.before(link);
    }
    waiting.remove();
    if (place + 1 < queue.length) await figureOf(queue[place + 1], names[0]);
  } catch (error) {
    waiting.textContent = `The figures could not be drawn: ${error.message}`;
  }
}

// A note that fails to be saved stays a draft.
async function save(path, id, body) {
  const answer = await ask(path, { apogee_id: id, ...body });
  unsaved.delete(id);
  if (drafts.get(id) === body.note) drafts.delete(id);
  const loaded = star?.apogee_id === id && (await starOf(id).catch(() => null));
  if (loaded && star?.apogee_id === id) fill(loaded);
  return answer;
}

// `work` runs when the writes before it have ended, and gives the message, if any.
function write(id, work) {
  writing = writing.then(work).then(
    (told) => told && say(told.trim() + (unsaved.size ? ` Still not saved: ${[...unsaved].join(", ")}.` : "")),
    (error) => {
      unsaved.add(id);
      say(`Nothing was saved for ${id}: ${error.message}`);
    },
  );
}

function saveNote() {
  const id = wanted;
  write(id, async () => {
    if (!drafts.has(id)) return "";
    await save("notes", id, { note: drafts.get(id) });
    return `Saved the note on ${id}.`;
  });
}

function decide(action) {
  if (!star) return say("No star is shown, so nothing was saved.");
  const [id, note] = [star.apogee_id, element("note").value];
  write(id, async () => {
    // An earlier key may have changed the star's class since this one was pressed.
    const now = star?.apogee_id === id ? star : await starOf(id);
    if (action === "withdraw") {
      if (!now.reviewed) return `${id} has no verdict to withdraw.`;
      await save("withdrawals", id, { note });
      return `Withdrew the verdict on ${id}. Its history is kept.`;
    }
    const given = action === "accept" ? now.class : action;
    const { warning } = await save("reviews", id, { class: given, note });
    return `${id} is now ${given}. ${warning}`;
  });
}

function move(step) {
  // From a star that was found outside the queue, either way leads back to where the queue was left.
  const next = queue[queue[place] === wanted ? place + step : place];
  if (next !== undefined) return show(next);
  saveNote();
  write(wanted, () => `This is the ${step > 0 ? "last" : "first"} star.`);
}

async function find(text) {
  const part = text.trim().toLowerCase();
  const matches = queue.filter((id) => id.toLowerCase().includes(part));
  try {
    const exact = await ask(`find?${new URLSearchParams({ text })}`).catch((error) => {
      if (matches.length === 1) return { apogee_id: matches[0] };
      throw matches.length ? new Error(`${matches.length} stars have that in their id, such as ${matches[0]}.`) : error;
    });
    element("find").value = "";
    element("find").blur();
    say("");
    show(exact.apogee_id);
  } catch (error) {
    say(error.message);
  }
}

function act(action) {
  if (action === "next" || action === "back") move(action === "next" ? 1 : -1);
  else decide(action);
}

const buttons = [...element("keys").querySelectorAll("button")];
for (const button of buttons) {
  button.onclick = (event) => {
    // A button that kept the focus would take Space and Enter for another click.
    button.blur();
    if (event.detail < 2 || ["next", "back"].includes(button.value)) act(button.value);
  };
}
element("note").oninput = () => wanted !== null && drafts.set(wanted, element("note").value);
onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.target instanceof HTMLInputElement) {
    if (event.key === "Enter" && event.target === element("find")) return void find(event.target.value);
    if (event.key !== "Enter" && event.key !== "Escape") return;
    event.target.blur();
    return saveNote();
  }
  if (event.repeat) return;
  const button = buttons.find((each) => each.dataset.key === event.key);
  const field = { n: "note", "/": "find" }[event.key];
  if (button) act(button.value);
  else if (field) element(field).focus();
  else return;
  event.preventDefault();
};
onpagehide = () => drafts.forEach((note, id) => ask("notes", { apogee_id: id, note }));
onbeforeunload = (event) => void (unsaved.size && event.preventDefault());

function inAddress() {
  try {
    return decodeURIComponent(location.hash.slice(1)) || queue[0];
  } catch {
    return location.hash.slice(1);
  }
}
onhashchange = () => show(inAddress());
ask("queue").then(
  (ids) => {
    queue = ids;
    show(inAddress());
  },
  (error) => say(`The stars could not be listed: ${error.message}`),
);
