const METRES_PER_DEGREE = 111195;
const MAP_PADDING = 18;
const MOST_LABELLED_NODES = 30;

// Metres east and south, flat about the middle latitude. Longitudes count from the first, for the date line's sake.
function flatten(places) {
  const [south, north] = extent(places.map((place) => place.at[0]));
  const narrowing = Math.max(0.01, Math.cos(((south + north) / 2) * (Math.PI / 180)));
  for (const place of places) {
    const east = ((place.at[1] - places[0].at[1] + 540) % 360) - 180;
    place.metres = [east * narrowing * METRES_PER_DEGREE, (north - place.at[0]) * METRES_PER_DEGREE];
  }
}

function scaleBar(pixelsPerMetre, height) {
  const metres = roundStep(50 / pixelsPerMetre);
  const text = metres >= 1000 ? `${figure(metres / 1000)} km` : `${figure(metres)} m`;
  return [
    shape("path", { class: "ring", d: `M10 ${height - 10}h${metres * pixelsPerMetre}` }),
    shape("text", { x: 10, y: height - 16 }, text),
  ];
}

function showMap(allTasks, allNodes, describeTask, describeNode) {
  const tasks = allTasks.filter((task) => task.at);
  // A far data centre would shrink the site to a dot.
  const nodes = allNodes.filter((node) => node.at && node.kind === "fog");
  const places = [...nodes, ...tasks];
  if (!places.length) return;
  flatten(places);
  const modes = modesAmong(tasks);
  const section = reveal("#map", [...modes.map((mode) => [mode, mode]), ...(nodes.length ? [["node", "fog node"]] : [])]);
  const holder = section.querySelector(".plot");
  const spans = [0, 1].map((axis) => extent(places.map((place) => place.metres[axis])));
  const middle = () => spans.map(([low, high]) => (low + high) / 2);
  const svg = shape("svg", { role: "img", "aria-label": "Map of tasks and nodes" });
  holder.append(svg);
  let [centre, zoom, picked, pixelsPerMetre, size] = [middle(), 1, null, 1, [0, 0]];
  const pointOf = (place) => place.metres.map((metres, axis) => size[axis] / 2 + (metres - centre[axis]) * pixelsPerMetre);

  function draw() {
    const fitting = spans.map(([low, high], axis) => (size[axis] - 2 * MAP_PADDING) / Math.max(high - low, 10));
    pixelsPerMetre = zoom * Math.min(...fitting);
    const inSight = nodes.filter((node) => pointOf(node).every((at, axis) => at >= 0 && at <= size[axis]));
    const side = inSight.length > 200 ? 4 : 8;
    const squares = inSight.map(pointOf).map(([x, y]) => `M${xy(x - side / 2, y - side / 2)}h${side}v${side}h-${side}z`);
    const byMode = modes.map((mode) => [mode, tasks.filter((task) => task.mode === mode)]);
    const tie = (task) => (task.host?.metres ? `M${xy(...pointOf(task))}L${xy(...pointOf(task.host))}` : "");
    const label = (node) => {
      const [x, y] = pointOf(node);
      const onTheRight = x < size[0] * 0.8;
      const where = { x: x + (onTheRight ? 8 : -8), y: y - 6, "text-anchor": onTheRight ? "start" : "end" };
      return shape("text", where, node.id.length > 20 ? `${node.id.slice(0, 19)}…` : node.id);
    };
    svg.setAttribute("width", size[0]);
    svg.setAttribute("height", size[1]);
    svg.classList.toggle("zoomed", zoom > 1);
    svg.replaceChildren(
      ...byMode.map(([mode, some]) => shape("path", { class: `ties ${mode}`, d: some.map(tie).join("") })),
      ...byMode.map(([mode, some]) => dots(mode, some.map(pointOf), dotSize(tasks.length / zoom ** 2))),
      shape("path", { class: "node", d: squares.join("") }),
      ...(inSight.length <= MOST_LABELLED_NODES ? inSight.map(label) : []),
      ...scaleBar(pixelsPerMetre, size[1]),
    );
    if (picked) svg.append(shape("circle", { class: "ring", r: 9, cx: pointOf(picked)[0], cy: pointOf(picked)[1] }));
  }

  function zoomBy(factor) {
    zoom = Math.min(4096, Math.max(1, zoom * factor));
    centre = zoom === 1 ? middle() : picked && factor > 1 ? [...picked.metres] : centre;
    draw();
  }

  let grip = null;
  svg.addEventListener("pointerdown", (event) => {
    grip = { from: [event.clientX, event.clientY], centre, dragged: false };
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!grip || zoom === 1) return;
    const moved = [event.clientX - grip.from[0], event.clientY - grip.from[1]];
    grip.dragged ||= Math.hypot(...moved) > 4;
    if (!grip.dragged) return;
    centre = grip.centre.map((metres, axis) => metres - moved[axis] / pixelsPerMetre);
    draw();
  });
  svg.addEventListener("pointercancel", () => (grip = null));
  svg.addEventListener("pointerup", (event) => {
    const place = grip && !grip.dragged && nearest(event, svg, places, pointOf);
    grip = null;
    if (!place) return;
    picked = place;
    section.querySelector(".picked").replaceChildren(...(place.mode ? describeTask : describeNode)(place));
    draw();
  });
  find("#zoom-in").addEventListener("click", () => zoomBy(2));
  find("#zoom-out").addEventListener("click", () => zoomBy(1 / 2));
  whenWidthChanges(holder, (width) => {
    size = [width, Math.min(400, width)];
    draw();
  });
}
