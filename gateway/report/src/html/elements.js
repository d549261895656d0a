"use strict";
// What every page uses. Strings become text nodes, never markup.

function filled(element, attributes, children) {
  // A strict content security policy forbids the attribute `style`, but not the property.
  for (const [name, value] of Object.entries(attributes))
    if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function scaled(value, units, digits = 4) {
  if (value === null) return "–";
  const [unit, size] = units.find(([, size]) => Math.abs(value) >= size) ?? units.at(-1);
  return `${Number((value / size).toPrecision(digits))} ${unit}`;
}
const time = (ns, digits) => scaled(ns, [["s", 1e9], ["ms", 1e6], ["µs", 1e3], ["ns", 1]], digits);
const rate = bits => scaled(bits, [["Gbit/s", 1e9], ["Mbit/s", 1e6], ["kbit/s", 1e3]]);
const share = value => [html("meter", { value }), `${(100 * value).toFixed(1)}%`];

// Round values from `from` to `to`, about `count` of them.
function ticks(from, to, count) {
  const rough = Math.max((to - from) / count, 1), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(n => n * power >= rough), values = [];
  for (let at = Math.ceil(from / step) * step; at <= to; at += step) values.push(at);
  return values;
}

function heading(title, note) {
  document.title = title;
  document.body.append(html("h1", {}, title), html("p", {}, note));
}

function section(title, note, ...content) {
  document.body.append(html("h2", {}, title), html("p", {}, note), ...content);
}

// `columns` maps each heading to what a row shows under it. `choose`, if given, hears of the row
// that is picked, or of null when it is dropped.
function table(rows, columns, choose) {
  const lines = rows.map(row => html("tr", {}, Object.values(columns).map(cell => html("td", {}, cell(row)))));
  if (choose) lines.forEach((line, index) => {
    line.tabIndex = 0;
    line.onkeydown = event => event.key === "Enter" && line.click();
    line.onclick = () => {
      lines.forEach(other => other !== line && other.classList.remove("chosen"));
      choose(line.classList.toggle("chosen") ? rows[index] : null);
    };
  });
  const head = html("tr", {}, Object.keys(columns).map(name => html("th", {}, name)));
  return html("div", { class: "scroll" }, html("table", {}, head, lines));
}
