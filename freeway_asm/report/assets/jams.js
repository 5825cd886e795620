// Jams drawn over a day's map, and the links that lead to them. jam_marks.py does the same in a figure.

const JAM = "#ffffff", INCIDENT = "#2ee6ff";
const LABEL_STEPS = [[0, -1], [1, -1], [-1, -1], [0, 1], [1, 1], [-1, 1]]; // where a label may go, in its own sizes

// A jam that was stored without an outline has the box around it.
function jamPath(plot, { rings, x, y }) {
  const path = new Path2D();
  if (!rings.length) path.rect(plot.px(x[0]), plot.py(y[0]), plot.px(x[1]) - plot.px(x[0]), plot.py(y[1]) - plot.py(y[0]));
  for (const ring of rings) {
    ring.forEach(([time, place], at) => path[at ? "lineTo" : "moveTo"](plot.px(time), plot.py(place)));
    path.closePath();
  }
  return path;
}

function strokeEdged(pen, path, colour, width, edge, dash = []) {
  Object.assign(pen, { strokeStyle: edge, lineWidth: width + 1.6 });
  pen.stroke(path);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dash);
  pen.stroke(path);
  pen.setLineDash([]);
}

// The middle of what shows of its head, or else the most downstream point that shows of its outline.
function labelAnchor({ px, py, box }, jam) {
  const right = box.left + box.width, shows = ([x, y]) => x >= box.left && x <= right && y >= box.top - 1 && y <= box.top + box.height + 1;
  const heads = jam.heads.map(([start, end, place]) => [(Math.max(px(start), box.left) + Math.min(px(end), right)) / 2, py(place)]);
  const points = () => (jam.rings.length ? jam.rings.flat() : [[(jam.x[0] + jam.x[1]) / 2, jam.y[1]]]).map(([time, place]) => [px(time), py(place)]);
  return heads.find(shows) ?? points().filter(shows).sort((a, b) => a[1] - b[1])[0];
}

// Downstream of the head if there is room, where it hides no congestion. Left out if there is none near.
function drawLabel(plot, jam, taken) {
  const { pen, box } = plot, anchor = labelAnchor(plot, jam), text = jam.label + (jam.incident ? " !" : "");
  if (!anchor) return;
  const width = pen.measureText(text).width + 8, height = 15, within = (value, low, size) => Math.min(Math.max(value, low), low + size);
  const place = LABEL_STEPS.map(([across, down]) => ({
    left: within(anchor[0] + (1.05 * across - 0.5) * width, box.left, box.width - width),
    top: within(anchor[1] + (0.95 * down - 0.5) * height, box.top, box.height - height),
    width,
  })).find(({ left, top }) => Math.abs(top + height / 2 - anchor[1]) > height / 2
    && !taken.some((other) => left < other.left + other.width && other.left < left + width && Math.abs(top - other.top) < height));
  if (!place) return;
  taken.push(place);
  Object.assign(pen, { fillStyle: jam.incident ? INCIDENT : JAM, strokeStyle: INK, lineWidth: 1, textAlign: "center" });
  pen.stroke(new Path2D(`M${anchor}L${place.left + width / 2} ${place.top + height / 2}`));
  pen.beginPath();
  pen.roundRect(place.left, place.top, width, height, 4);
  pen.fill();
  pen.stroke();
  pen.fillStyle = INK;
  pen.fillText(text, place.left + width / 2, place.top + height / 2 + 1);
}

// The earlier in `jams` are on top, and labelled first. All but the `chosen` one is veiled.
function drawJams(plot, jams, chosen) {
  const { pen, box } = plot, whole = new Path2D(`M${box.left} ${box.top}h${box.width}v${box.height}H${box.left}z`);
  const others = jams.filter((jam) => jam.rings.length && jam !== chosen), fine = box.width < 500 ? 0.7 : 1;
  const outline = (jam, width) => {
    const colour = jam.incident ? INCIDENT : JAM;
    strokeEdged(pen, jamPath(plot, jam), colour, fine * width, "rgba(27, 36, 48, 0.35)", jam.rings.length ? [] : [6, 4]);
    for (const [start, end, place] of jam.heads) {
      const head = new Path2D(`M${plot.px(start)} ${plot.py(place)}H${plot.px(end) + 0.1}`);
      strokeEdged(pen, head, colour, fine * (width + 3), INK, jam.beyond ? [0.1, 9] : []);
    }
  };
  pen.save();
  pen.clip(whole);
  Object.assign(pen, { lineJoin: "round", lineCap: "round", font: "bold 11px system-ui, sans-serif" });
  for (const jam of [...others].reverse()) outline(jam, jam.incident ? 1.6 : 0.9);
  if (chosen) {
    whole.addPath(jamPath(plot, chosen));
    pen.fillStyle = "rgba(255, 255, 255, 0.45)";
    pen.fill(whole, "evenodd");
    outline(chosen, 2);
  }
  const taken = [];
  for (const jam of chosen ? [chosen, ...others] : others) drawLabel(plot, jam, taken);
  pen.restore();
}

// Connects a day's switch and the links to its jams, and returns what draws them over its map.
function connectJams(root, jams, view) {
  const map = root.querySelector("[data-part=map]"), toggle = map.querySelector("[data-outlines]");
  let chosen = null, visible = true;

  function update(jam, outlined, wanted = {}) {
    [chosen, visible] = [jam, outlined];
    toggle?.setAttribute("aria-pressed", visible);
    for (const row of root.querySelectorAll("tr[data-jam]")) row.setAttribute("aria-current", row.dataset.jam === chosen?.id);
    map.querySelector("[role=status]").textContent = chosen?.caption ?? "";
    view.set(wanted);
  }

  function follow(hash) {
    const jam = jams.find(({ id }) => hash === `#${id}`);
    if (!jam) return;
    const around = ([from, to], least) => { const margin = Math.sign(to - from) * Math.max(0.15 * Math.abs(to - from), least); return [from - margin, to + margin]; };
    update(jam, true, { x: around(jam.x, 600), y: around(jam.y, 1) });
    map.scrollIntoView();
    map.focus({ preventScroll: true });
  }

  toggle?.addEventListener("click", () => update(null, !visible));
  map.querySelector("[data-reset]").addEventListener("click", () => update(null, visible));
  map.querySelector("canvas").addEventListener("dblclick", () => update(null, visible));
  addEventListener("hashchange", () => follow(location.hash));
  // A second click on one link changes no address.
  addEventListener("click", (event) => { if (event.target.closest("a")?.getAttribute("href") === location.hash) follow(location.hash); });
  follow(location.hash);
  return (plot) => { if (visible) drawJams(plot, jams, chosen); };
}

// A row stands for its link, unless its text is being selected.
addEventListener("click", (event) => {
  if (!event.target.closest("a") && getSelection().isCollapsed) event.target.closest("tr[data-jam]")?.querySelector("a").click();
});
