"use strict";
// Text enters the page only as text nodes, here.

const MODES = ["local", "fog", "relay", "cloud", "rejected", "unplaced"];
const find = (selector) => document.querySelector(selector);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function plainButton(className, text, onClick) {
  const button = element("button", `plain ${className}`, text);
  button.type = "button";
  if (onClick) button.addEventListener("click", onClick);
  return button;
}

function figure(value, digits = 3) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(digits - 1);
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

// Shows a section, with a legend of [class, text] pairs.
function reveal(selector, keys = []) {
  const section = find(selector);
  section.hidden = false;
  section.querySelector(".legend")?.append(...keys.map(([kind, text]) => element("span", `key ${kind}`, text)));
  return section;
}

const modesAmong = (tasks) => MODES.filter((mode) => tasks.some((task) => task.mode === mode));

function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

// Draws at the true width, so that labels keep their size on a phone.
function whenWidthChanges(holder, draw) {
  let drawnAt = 0;
  const redraw = () => {
    if (holder.clientWidth && holder.clientWidth !== drawnAt) draw((drawnAt = holder.clientWidth));
  };
  window.addEventListener("resize", redraw);
  queueMicrotask(redraw);
}
