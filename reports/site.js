"use strict";
const PAGE = 100;
const element = (id) => document.getElementById(id);
const { columns, rows } = JSON.parse(element("data").textContent);
const names = columns.map((column) => column.name);
const [ID, CLASS, FLAGS] = ["apogee_id", "class", "flags"].map((name) => names.indexOf(name));
const LINK = columns.length;
let shown = rows;
let page = 0;

function testFor(term) {
  const comparison = term.match(/^(\w+)([<>]=?)(-?[\d.]+)$/);
  if (comparison && names.includes(comparison[1])) {
    const place = names.indexOf(comparison[1]);
    const sign = comparison[2][0] === ">" ? 1 : -1;
    const limit = Number(comparison[3]);
    const orEqual = comparison[2].length > 1;
    return (row) => row[place] !== null && (sign * (row[place] - limit) > 0 || (orEqual && row[place] === limit));
  }
  // A minus before a digit is part of an id.
  const wanted = !/^-[a-z]/.test(term);
  const text = wanted ? term : term.slice(1);
  return (row) => `${row[ID]} ${row[FLAGS]}`.toLowerCase().includes(text) === wanted;
}

function filter() {
  const terms = element("filter").value.toLowerCase().replace(/\s*([<>]=?)\s*/g, "$1").split(/\s+/);
  const tests = terms.filter(Boolean).map(testFor);
  const kind = element("class").value;
  shown = rows.filter((row) => (!kind || row[CLASS] === kind) && tests.every((test) => test(row)));
  page = 0;
  draw();
}

function sortBy(place, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  rows.sort(({ [place]: a }, { [place]: b }) => (a === null) - (b === null) || sign * ((a > b) - (a < b)));
  filter();
}

function turn(pages) {
  page += pages;
  draw();
}

function draw() {
  const body = element("candidates").tBodies[0];
  body.replaceChildren();
  for (const row of shown.slice(page * PAGE, (page + 1) * PAGE)) {
    const line = body.insertRow();
    columns.forEach(({ digits }, place) => {
      const cell = line.insertCell();
      const holder = place === ID && row[LINK] ? cell.appendChild(document.createElement("a")) : cell;
      if (holder !== cell) holder.href = row[LINK];
      if (digits !== null) cell.className = "number";
      holder.textContent = digits === null ? row[place] : (row[place]?.toFixed(digits) ?? "");
    });
  }
  const last = Math.min((page + 1) * PAGE, shown.length);
  element("count").textContent = last ? `${page * PAGE + 1} to ${last} of ${shown.length}` : "No stars match.";
  element("previous").disabled = page === 0;
  element("next").disabled = last === shown.length;
}

columns.forEach(({ name, digits, help }, place) => {
  const heading = element("candidates").tHead.rows[0].appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  if (digits !== null) heading.className = "number";
  Object.assign(button, { textContent: name, title: help, onclick: () => sortBy(place, heading) });
});
element("filter").oninput = element("class").onchange = filter;
element("previous").onclick = () => turn(-1);
element("next").onclick = () => turn(1);
filter();
