"use strict";
const PAGE = 100;
const element = (id) => document.getElementById(id);
const layout = JSON.parse(element("layout").textContent);
const firstRows = JSON.parse(element("rows").textContent);
const names = layout.columns.map((column) => column.name);
const pages = new Map(layout.pages);
let order = { name: "", sign: 1 };
// The numbers of the rows that pass the filter, in order.
let shown = [];
let page = 0;
// Counts the changes of view, so that a slow one cannot overwrite a later one.
let views = 0;

const files = new Map([["rows-0", Promise.resolve(firstRows)]]);
const awaited = new Map();

// Each file of the table calls this.
function received(name, json) {
  awaited.get(name)(JSON.parse(json));
}

function load(name) {
  if (!files.has(name)) {
    const script = Object.assign(document.createElement("script"), { src: `table/${name}.js` });
    const content = new Promise((resolve, reject) => {
      awaited.set(name, resolve);
      script.onload = () => script.remove();
      script.onerror = () => {
        files.delete(name);
        reject(new Error(`table/${name}.js could not be loaded. Copy the site's whole folder.`));
      };
    });
    files.set(name, content);
    document.body.append(script);
  }
  return files.get(name);
}

async function column(name) {
  return layout.count > layout.part ? load(`column-${name}`) : firstRows.map((row) => row[names.indexOf(name)]);
}

async function row(number) {
  return (await load(`rows-${Math.floor(number / layout.part)}`))[number % layout.part];
}

const upTo = (count) => Array.from({ length: count }, (_, number) => number);

async function passing(numbers, tests) {
  for (const { name, passes } of tests) {
    const values = await column(name);
    numbers = numbers.filter((number) => passes(values[number]));
  }
  return numbers;
}

// Returns the rows to show; and if there are none, why.
async function chosenRows() {
  const tests = parseFilter(element("filter").value, layout);
  const kind = element("class").value;
  for (const { id } of tests.filter((test) => test.id !== undefined)) {
    if (!(await column("apogee_id")).some((each) => each.toLowerCase().includes(id))) {
      const flags = layout.flags.filter((flag) => flag.includes(id)).join(", ");
      throw new SyntaxError(`${id} is no flag, class or comparison, and is in no star's id.${flags && ` Try ${flags}.`}`);
    }
  }
  // A star that is sought by its id or class need not be a candidate.
  const named = tests.some((test) => test.name === "class" || (test.id !== undefined && !test.excludes));
  const ofKind = kind && kind !== "all" ? [{ name: "class", passes: (value) => value === kind }] : [];
  const numbers = await passing(upTo(kind || named ? layout.count : layout.candidates), [...ofKind, ...tests]);
  if (order.name) {
    const values = await column(order.name);
    numbers.sort((m, n) => {
      const [a, b] = [values[m], values[n]];
      return (a === null) - (b === null) || order.sign * ((a > b) - (a < b));
    });
  }
  const others = numbers.length ? 0 : (await passing(upTo(layout.count), tests)).length;
  return [numbers, others ? `No ${kind || "candidate"} matches, but ${others} in the class "all" do.` : "No stars match."];
}

// With `refilter` false, only the page has been turned.
async function update(refilter = true) {
  const view = ++views;
  remember();
  element("count").textContent = "Loading\u2026";
  let [numbers, rows, message] = [shown, [], ""];
  try {
    if (refilter) [numbers, message] = await chosenRows();
    if (view !== views) return;
    page = Math.max(Math.min(page, Math.ceil(numbers.length / PAGE) - 1), 0);
    rows = await Promise.all(numbers.slice(page * PAGE, (page + 1) * PAGE).map(row));
  } catch (error) {
    [numbers, message] = [[], error.message];
  }
  if (view !== views) return;
  shown = numbers;
  draw(rows);
  const last = page * PAGE + rows.length;
  element("count").textContent = rows.length ? `${page * PAGE + 1} to ${last} of ${shown.length}` : message;
  element("previous").disabled = page === 0;
  element("next").disabled = last >= shown.length;
}

function filter() {
  page = 0;
  // The pages of the rows that are still shown must not be turned meanwhile.
  element("previous").disabled = element("next").disabled = true;
  return update();
}

function sortBy(name) {
  order = { name, sign: order.name === name ? -order.sign : 1 };
  return filter();
}

function turn(step) {
  page += step;
  return update(false);
}

// The address holds the view, so that Back and bookmarks return to it.
function remember() {
  const state = { class: element("class").value, filter: element("filter").value, sort: order.name };
  history.replaceState(null, "", `#${new URLSearchParams({ ...state, sign: order.sign, page })}`);
}

function recall() {
  const state = new URLSearchParams(location.hash.slice(1));
  for (const id of ["class", "filter"]) element(id).value = state.get(id) ?? "";
  order = { name: names.includes(state.get("sort")) ? state.get("sort") : "", sign: state.get("sign") === "-1" ? -1 : 1 };
  page = Math.floor(Number(state.get("page"))) || 0;
  update();
}

// A narrow window may break a name after each underscore.
function breakable(text) {
  return text.split(/(?<=_)/).flatMap((part) => [part, document.createElement("wbr")]);
}

function draw(rows) {
  [...element("candidates").tHead.rows[0].children].forEach((heading, place) => {
    if (names[place] === order.name) heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    else heading.removeAttribute("aria-sort");
  });
  const body = element("candidates").tBodies[0];
  body.replaceChildren();
  for (const values of rows) {
    const line = body.insertRow();
    layout.columns.forEach(({ name, digits }, place) => {
      const [cell, value] = [line.insertCell(), values[place]];
      const link = name === "apogee_id" && pages.get(value);
      const holder = link ? cell.appendChild(Object.assign(document.createElement("a"), { href: link })) : cell;
      if (digits !== null) Object.assign(cell, { className: "number", title: value ?? "" });
      const text = (digits === null ? value : value?.toFixed(digits)) ?? "";
      holder.append(...breakable(name === "flags" ? text.replaceAll(",", ", ") : text));
    });
  }
}

for (const { name, digits, help } of layout.columns) {
  const heading = element("candidates").tHead.rows[0].appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  if (digits !== null) heading.className = "number";
  button.append(...breakable(name));
  Object.assign(button, { title: help, onclick: () => sortBy(name) });
}
element("filter").oninput = element("class").onchange = filter;
element("previous").onclick = () => turn(-1);
element("next").onclick = () => turn(1);
onhashchange = recall;
recall();
