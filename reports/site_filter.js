"use strict";
// Reading what is typed into the table's filter. Whatever is not understood is an error, and never an empty table.
const COMPARISONS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "=": (a, b) => a === b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<>": (a, b) => a !== b,
};
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;

// Each test is a column's name, and what its value must pass. One that is part of an id has that text as `id`.
function parseFilter(typed, layout) {
  const text = typed
    .toLowerCase()
    .replace(/[\u2212\u2013\u2014\u2010\u2011]/g, "-")
    .replaceAll("\u2264", "<=")
    .replaceAll("\u2265", ">=")
    .replace(/(?:\b2m(?:ass)?[\s_]*j?|\bj)\s*(?=\d{8}[+-])/g, "2m")
    .replace(/\s*([<>=!]+)\s*/g, "$1")
    .replace(/\bnot\s+(?=[a-z])/g, "-");
  // A comma between digits is a decimal one, and makes its number an error.
  const terms = text.split(/[\s;&]+|,(?!\d)/).filter((term) => term && term !== "and");
  return terms.map((term) => (/[<>=!]/.test(term) ? comparisonIn(term, layout) : wordIn(term, layout)));
}

function comparisonIn(term, { columns, classes, starTypes }) {
  const [, name, operator, quoted] = term.match(/^([^<>=!]*)([<>=!]+)(.*)$/);
  const operand = quoted.replace(/^(['"])(.*)\1$/, "$2");
  const column = columns.find((each) => each.name === name);
  const compare = COMPARISONS[operator];
  const refuse = (reason) => new SyntaxError(`${term} is not understood: ${reason}.`);
  if (!column) throw refuse(`it must start with the name of a column, as teff>6000 does`);
  if (!compare) throw refuse(`the comparisons are ${Object.keys(COMPARISONS).join(" ")}`);
  if (column.digits !== null) {
    if (!NUMBER.test(operand)) throw refuse(`${name} takes one number, such as 0.5`);
    return { name, passes: (value) => value !== null && compare(value, Number(operand)) };
  }
  const choices = { class: classes, paper_class: classes, secure: ["true", "false"], star_type: starTypes }[name];
  if (name === "flags") throw refuse("type a flag's name alone, or with - before it");
  if (/^[<>]=?$/.test(operator)) throw refuse(`${name} is text, and takes = or !=`);
  if (choices && !choices.includes(operand)) throw refuse(`${name} is one of ${choices.join(", ")}`);
  const passes = (value) => value !== null && compare(value.toLowerCase(), operand);
  return { name, passes, id: name === "apogee_id" && compare("", "") ? operand : undefined };
}

function wordIn(term, { columns, classes, flags }) {
  // A minus before a digit is part of an id.
  const wanted = !/^-[a-z]/.test(term);
  const word = wanted ? term : term.slice(1);
  const test = (name, passes) => ({ name, passes: (value) => passes(value ?? "") === wanted });
  if (word === "secure") return test("secure", (value) => value === "True");
  if (classes.includes(word)) return test("class", (value) => value === word);
  if (flags.includes(word)) return test("flags", (value) => value.split(",").includes(word));
  if (word === "or") throw new SyntaxError("or is not understood: a star must pass every term.");
  if (columns.some(({ name }) => name === word)) {
    throw new SyntaxError(`${term} is not understood: a column needs a comparison, as in teff>6000.`);
  }
  return { ...test("apogee_id", (value) => value.toLowerCase().includes(word)), id: word, excludes: !wanted };
}
