// A set of dots is one path, which keeps thousands of them quick.

const CHART_HEIGHT = 270;
const MARGIN = { left: 54, right: 14, top: 20, bottom: 38 };
const PICK_RADIUS = 20;
const xy = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

function dots(kind, points, size) {
  const d = points.map(([x, y]) => `M${xy(x, y)}h0`).join("");
  return shape("path", { class: `dots ${kind}`, "stroke-width": size, d });
}

const dotSize = (count) => (count > 2000 ? 3 : count > 200 ? 4.5 : 8);

function nearest(event, svg, items, pointOf) {
  const box = svg.getBoundingClientRect();
  let best = null;
  let bestDistance = PICK_RADIUS;
  for (const item of items) {
    const [x, y] = pointOf(item);
    const distance = Math.hypot(x + box.left - event.clientX, y + box.top - event.clientY);
    if (distance < bestDistance) [best, bestDistance] = [item, distance];
  }
  return best;
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((step) => step * power >= rough * 0.999);
}

function linearAxis(low, high, title) {
  if (!(high - low > Math.abs(high) * 1e-6)) [low, high] = high > 0 ? [high * 0.9, high * 1.1] : [0, 1];
  const step = roundStep((high - low) / 7);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
  return { title, ticks, share: (value) => (value / step - first) / (last - first) };
}

function logarithmicAxis(low, high, title) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const every = Math.ceil((last - first) / 6);
  const ticks = [];
  for (let power = first; power <= last; power += every) ticks.push(10 ** power);
  return { title, ticks, share: (value) => Math.max(0, (Math.log10(value) - first) / (last - first)) };
}

function frame(holder, width, across, up) {
  const [right, bottom] = [width - MARGIN.right, CHART_HEIGHT - MARGIN.bottom];
  const x = (value) => MARGIN.left + across.share(value) * (right - MARGIN.left);
  const y = (value) => bottom - up.share(value) * (bottom - MARGIN.top);
  const label = (text, left, top, anchor) => shape("text", { x: left, y: top, "text-anchor": anchor }, text);
  const tick = (value) => (value && (value < 1e-3 || value >= 1e6) ? figure(value, 3) : figure(value, 6));
  const grid = [
    ...across.ticks.map((value) => `M${xy(x(value), MARGIN.top)}V${bottom}`),
    ...up.ticks.map((value) => `M${xy(MARGIN.left, y(value))}H${right}`),
  ];
  const svg = shape(
    "svg",
    { width, height: CHART_HEIGHT, role: "img", "aria-label": `${up.title} against ${across.title}` },
    shape("path", { class: "grid", d: grid.join("") }),
    ...across.ticks.map((value) => label(tick(value), x(value), bottom + 16, "middle")),
    ...up.ticks.map((value) => label(tick(value), MARGIN.left - 6, y(value) + 4, "end")),
    label(across.title, (MARGIN.left + right) / 2, CHART_HEIGHT - 4, "middle"),
    label(up.title, 0, 10, "start"),
  );
  holder.replaceChildren(svg);
  return { svg, x, y };
}

function showDelays(allTasks, describe) {
  const tasks = allTasks.filter((task) => task.delay !== null);
  if (!tasks.length) return;
  const modes = modesAmong(tasks);
  const section = reveal("#delays", modes.map((mode) => [mode, mode]));
  const holder = section.querySelector(".plot");
  const [shortest, longest] = extent(tasks.map((task) => task.deadline));
  const [quickest, slowest] = extent(tasks.map((task) => task.delay || shortest));
  const isSpread = longest > 100 * shortest;
  const axis = (low, high, title) => (isSpread ? logarithmicAxis(low, high, title) : linearAxis(0, high, title));
  const start = isSpread ? shortest : 0;
  whenWidthChanges(holder, (width) => {
    const up = axis(Math.min(quickest, shortest), Math.max(slowest, longest), "delay (s)");
    const { svg, x, y } = frame(holder, width, axis(shortest, longest, "deadline (s)"), up);
    const pointOf = (task) => [x(task.deadline), y(task.delay)];
    svg.append(shape("path", { class: "guide", d: `M${xy(x(start), y(start))}L${xy(x(longest), y(longest))}` }));
    for (const mode of modes) {
      svg.append(dots(mode, tasks.filter((task) => task.mode === mode).map(pointOf), dotSize(tasks.length)));
    }
    svg.addEventListener("click", (event) => {
      const task = nearest(event, svg, tasks, pointOf);
      if (task) section.querySelector(".picked").replaceChildren(...describe(task));
    });
  });
}

function showHistory(history) {
  const series = [["energy", 2], ["bound", 1]]
    .map(([kind, at]) => [kind, history.filter((step) => step[at] !== null).map((step) => [step[0], step[at]])])
    .filter(([, points]) => points.length);
  if (!series.length) return;
  const names = { energy: "best plan", bound: "lower bound" };
  const holder = reveal("#history", series.map(([kind]) => [kind, names[kind]])).querySelector(".plot");
  const end = history.at(-1)[0];
  const [low, high] = extent(series.flatMap(([, points]) => points.map((point) => point[1])));
  const [unit, perSecond] = end < 1 ? ["ms", 1000] : ["s", 1];
  whenWidthChanges(holder, (width) => {
    const across = linearAxis(0, end * perSecond, `time (${unit})`);
    const { svg, x, y } = frame(holder, width, across, linearAxis(low, high, "energy (J)"));
    for (const [kind, points] of series) {
      const placed = points.map(([seconds, joules]) => [x(seconds * perSecond), y(joules)]);
      const stairs = placed.map(([left, top]) => `H${left}V${top}`).join("");
      svg.append(shape("path", { class: `line ${kind}`, d: `M${xy(...placed[0])}${stairs}H${x(end * perSecond)}` }));
      svg.append(dots(kind, placed.length > 30 ? placed.slice(-1) : placed, kind === "energy" ? 10 : 6));
    }
  });
}
