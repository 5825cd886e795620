"use strict";
// Heat maps and line charts on a canvas. Text is only ever drawn or set as textContent, never parsed.

const INK = "#1b2430", SOFT = "#56616f", GRID = "#e6e9ed", BLANK = [214, 218, 223];
const STYLES = [["#0072b2", []], ["#e69f00", [6, 3]], ["#009e73", [2, 3]]];
const tip = document.getElementById("tip");

function showTip(event, lines) {
  tip.textContent = lines.join("\n");
  tip.hidden = false;
  tip.style.left = Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 6)) + "px";
  tip.style.top = Math.max(4, event.clientY - tip.offsetHeight - 10) + "px";
}
addEventListener("scroll", () => { tip.hidden = true; });

// The reverse of packing.pack.
async function unpack(layer) {
  const packed = Uint8Array.from(atob(layer.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const codes = new Uint8Array(await new Response(stream).arrayBuffer());
  for (let at = 1; at < codes.length; at++) codes[at] += codes[at - 1];
  layer.codes = codes;
  layer.value = (at) => (codes[at] === 255 ? null : layer.first + codes[at] * layer.step);
}

function colour(layer, value) {
  const [low, high] = layer.scale, last = layer.colours.length - 1;
  const place = Math.min(Math.max((value - low) / (high - low), 0), 1) * last, stop = Math.min(Math.floor(place), last - 1);
  const channel = (hex, at) => parseInt(hex.slice(at, at + 2), 16);
  return [0, 2, 4].map((at) => channel(layer.colours[stop], at) * (1 + stop - place) + channel(layer.colours[stop + 1], at) * (place - stop));
}

// The index of the entry nearest to a value, in a rising or falling list.
function nearest(list, value) {
  const sign = list[list.length - 1] < list[0] ? -1 : 1;
  let low = 0, high = list.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sign * list[middle] < sign * value) low = middle; else high = middle;
  }
  return Math.abs(list[low] - value) <= Math.abs(list[high] - value) ? low : high;
}

const rounded = (value) => (+value.toPrecision(6)).toLocaleString("en");
const extent = (list, least) => {
  const half = list.length > 1 ? (list[list.length - 1] - list[0]) / (list.length - 1) / 2 : least;
  return [list[0] - half, list[list.length - 1] + half];
};

function numberTicks([one, other], count) {
  const low = Math.min(one, other), high = Math.max(one, other), rough = (high - low) / Math.max(count, 1);
  const unit = 10 ** Math.floor(Math.log10(rough)), step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const ticks = [];
  for (let at = Math.ceil(low / step - 1e-9); at * step <= high + 1e-9 * step; at++) ticks.push([at * step, rounded(at * step + 0)]);
  return ticks;
}

// Labels and ticks in the road's own time, whatever zone the reader is in.
function localClock(offsets) {
  const ahead = (time) => (offsets.findLast(([from]) => from <= time) ?? offsets[0])[1];
  const label = (time, seconds) => new Date(1000 * (time + ahead(time))).toISOString().slice(11, seconds ? 19 : 16);
  function ticks([low, high], count) {
    const step = 60 * ([1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360].find((minutes) => 60 * minutes * count >= high - low) ?? 720);
    const fine = Math.min(step, 900), found = [];
    for (let time = Math.ceil(low / fine) * fine; time <= high; time += fine) if ((time + ahead(time)) % step === 0) found.push([time, label(time)]);
    return found;
  }
  return { label, ticks };
}

// The window that several charts share.
function makeView(whole) {
  const view = { whole, ...whole, charts: [] };
  view.set = (wanted) => {
    for (const axis of Object.keys(wanted)) {
      const [first, last] = whole[axis], share = (value) => (value - first) / (last - first);
      const [from, to] = wanted[axis].map(share), size = Math.min(Math.max(to - from, 0.005), 1);
      const start = Math.min(Math.max((from + to - size) / 2, 0), 1 - size);
      view[axis] = [start, start + size].map((part) => first + part * (last - first));
    }
    view.charts.forEach((draw) => draw());
  };
  view.move = (factor, shift) => {
    const scaled = ([from, to], by) => [-1, 1].map((side) => (from + to) / 2 + (by + side * factor / 2) * (to - from));
    view.set({ x: scaled(view.x, shift), ...(factor > 1 ? { y: scaled(view.y, 0) } : {}) });
  };
  return view;
}

// Clears a canvas, draws its axes, and returns the mappings between data and pixels.
function frame(canvas, { x, y, xTicks, right, top, grid, left = 42 }) {
  const scale = devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  if (!width) return null;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d"), box = { left, top, width: width - left - right, height: height - top - 24 };
  pen.scale(scale, scale);
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: SOFT, textBaseline: "middle" });
  const plot = {
    pen, box,
    px: (value) => box.left + (value - x[0]) / (x[1] - x[0]) * box.width,
    py: (value) => box.top + (y[1] - value) / (y[1] - y[0]) * box.height,
    x: (pixel) => x[0] + (pixel - box.left) / box.width * (x[1] - x[0]),
    y: (pixel) => y[1] - (pixel - box.top) / box.height * (y[1] - y[0]),
    holds: (event) => event.offsetX >= box.left && event.offsetX <= box.left + box.width && event.offsetY >= top && event.offsetY <= top + box.height,
    text: (text, left, middle, align) => { Object.assign(pen, { textAlign: align, fillStyle: SOFT }); pen.fillText(text, left, middle); },
  };
  for (const [value, label] of numberTicks(y, Math.max(box.height / 38, 3))) {
    plot.text(label, box.left - 7, plot.py(value), "right");
    pen.fillStyle = grid ? GRID : SOFT;
    pen.fillRect(box.left - 4, Math.round(plot.py(value)), grid ? box.width + 4 : 4, 1);
  }
  for (const [value, label] of xTicks(x, box.width / 64)) {
    plot.text(label, Math.min(plot.px(value), width - 17), height - 11, "center");
    pen.fillRect(Math.round(plot.px(value)), top + box.height, 1, 4);
  }
  return plot;
}

function watch(canvas, draw, describe, view) {
  new ResizeObserver(draw).observe(canvas);
  view?.charts.push(draw);
  for (const kind of ["pointermove", "pointerdown"]) {
    canvas.addEventListener(kind, (event) => { const lines = describe(event); if (lines) showTip(event, lines); else tip.hidden = true; });
  }
  canvas.addEventListener("pointerleave", (event) => { if (event.pointerType === "mouse") tip.hidden = true; });
}

function dragToZoom(canvas, view, draw, plot) {
  let start = null;
  canvas.style.cursor = "crosshair";
  canvas.addEventListener("pointerdown", (event) => { start = [event.offsetX, event.offsetY]; canvas.setPointerCapture(event.pointerId); });
  canvas.addEventListener("pointercancel", () => { start = null; draw(); });
  canvas.addEventListener("dblclick", () => view.set(view.whole));
  canvas.addEventListener("pointermove", (event) => {
    if (!start) return;
    draw();
    plot().pen.fillStyle = "rgba(0, 114, 178, 0.35)";
    plot().pen.fillRect(...start, event.offsetX - start[0], event.offsetY - start[1] || 1);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!start) return;
    const [xs, ys] = [[start[0], event.offsetX], [start[1], event.offsetY]].map((pair) => pair.sort((a, b) => a - b));
    start = null;
    view.set({ ...(xs[1] - xs[0] > 8 ? { x: xs.map(plot().x) } : {}), ...(ys[1] - ys[0] > 24 ? { y: ys.reverse().map(plot().y) } : {}) });
  });
}

// `source` has axes y and t. `layer()` is the one to show. With `reach`, rows are drawn only that far.
// `more(cell)` gives further lines for the tip, and `overlay(plot)` draws over the field.
function heatMap(canvas, { source, layer, view, clock, length, stations, reach = Infinity, more, overlay }) {
  let plot = null;
  const cell = (row, time, place) => (Math.abs(source.y[row] - place) > reach ? -1 : row * source.t.length + time);

  function draw() {
    plot = frame(canvas, { x: view.x, y: view.y, xTicks: clock.ticks, right: 12, top: 36 });
    if (!plot) return;
    const { pen, box } = plot, shown = layer(), scale = devicePixelRatio;
    const image = pen.createImageData(Math.round(box.width * scale), Math.round(box.height * scale)), pixels = new Uint32Array(image.data.buffer);
    const palette = Uint32Array.from({ length: 256 }, (_, code) => {
      const [red, green, blue] = code === 255 ? BLANK : colour(shown, shown.first + code * shown.step);
      return 255 << 24 | blue << 16 | green << 8 | red;
    });
    const times = Array.from({ length: image.width }, (_, at) => nearest(source.t, plot.x(box.left + (at + 0.5) / scale)));
    for (let line = 0; line < image.height; line++) {
      const place = plot.y(box.top + (line + 0.5) / scale), first = cell(nearest(source.y, place), 0, place);
      for (let at = 0; at < image.width; at++) pixels[line * image.width + at] = palette[first < 0 ? 255 : shown.codes[first + times[at]]];
    }
    pen.putImageData(image, box.left * scale, box.top * scale);
    overlay?.(plot);
    pen.fillStyle = INK;
    for (const y of (stations ?? []).map(plot.py)) if (y >= box.top && y <= box.top + box.height) pen.fillRect(box.left + box.width + 2, y - 0.5, 6, 1);

    const wide = Math.min(170, box.width * 0.36), left = box.left + box.width - wide;
    for (let at = 0; at < wide; at++) {
      pen.fillStyle = `rgb(${colour(shown, shown.scale[0] + at / wide * (shown.scale[1] - shown.scale[0])).map(Math.round)})`;
      pen.fillRect(left + at, 20, 1.5, 9);
    }
    plot.text(rounded(shown.scale[0]), left, 11, "left");
    plot.text(rounded(shown.scale[1]), left + wide, 11, "right");
    plot.text(box.width > 420 ? `${shown.title}, ${shown.unit}` : shown.unit, left - 8, 25, "right");
    plot.text(`${length}   ↑ traffic`, 16, 25, "left");
    canvas.dataset.window = view.x.map((time) => clock.label(time)).join("-");
  }

  function describe(event) {
    if (!plot?.holds(event)) return null;
    const place = plot.y(event.offsetY), row = nearest(source.y, place), time = nearest(source.t, plot.x(event.offsetX));
    const at = cell(row, time, place), shown = layer(), value = at < 0 ? null : shown.value(at);
    const where = `${clock.label(source.t[time], true)}, ${length} ${source.y[row].toFixed(2)}`;
    return [value === null ? "No data" : `${shown.title} ${rounded(value)} ${shown.unit}`, where, ...(source.names ? [source.names[row]] : []), ...(more?.(at) ?? [])];
  }

  watch(canvas, draw, describe, view);
  dragToZoom(canvas, view, draw, () => plot);
  return draw;
}

// `content()` gives x and series, and may give names and marked for each x.
function lineChart(canvas, { content, unit, xTicks, xLabel, view, dots }) {
  let plot = null;

  function draw() {
    const { x, series, marked } = content();
    const high = series.reduce((most, one) => one.values.reduce((a, b) => Math.max(a, b ?? 0), most), 0) || 1;
    const narrow = canvas.clientWidth < 150 * series.length + 60;
    plot = frame(canvas, { x: view?.x ?? extent(x, 0.5), y: [0, high * 1.08], xTicks, right: 12, top: narrow ? 12 + 15 * series.length : 28, grid: true });
    if (!plot) return;
    const { pen, box } = plot;
    plot.text(unit, 4, 10, "left");
    let left = 56;
    series.forEach((one, number) => {
      const [stroke, dash] = one.style ?? STYLES[number], middle = narrow ? 10 + 15 * number : 10;
      Object.assign(pen, { strokeStyle: stroke, lineWidth: 1.6, lineJoin: "round" });
      pen.setLineDash(dash);
      pen.stroke(new Path2D(`M${left} ${middle}h20`));
      plot.text(one.name, left + 25, middle, "left");
      left += narrow ? 0 : pen.measureText(one.name).width + 42;
      pen.save();
      pen.clip(new Path2D(`M${box.left} 0h${box.width}V999H${box.left}z`));
      const path = new Path2D(), circle = (at, radius) => { pen.beginPath(); pen.arc(plot.px(x[at]), plot.py(one.values[at]), radius, 0, 7); };
      pen.fillStyle = stroke;
      one.values.forEach((value, at) => {
        if (value === null) return;
        path[at && one.values[at - 1] !== null ? "lineTo" : "moveTo"](plot.px(x[at]), plot.py(value));
        if (dots) { circle(at, 2.2); pen.fill(); }
        if (marked?.[at] && !number) { circle(at, 6); pen.strokeStyle = "#b3470b"; pen.stroke(); pen.strokeStyle = stroke; }
      });
      pen.stroke(path);
      pen.restore();
    });
  }

  function describe(event) {
    if (!plot?.holds(event)) return null;
    const { x, series, names } = content(), at = nearest(x, plot.x(event.offsetX));
    return [names?.[at] ?? xLabel(x[at]), ...series.map((one) => `${one.name}: ${one.values[at] === null ? "none" : `${rounded(one.values[at])} ${unit}`}`)];
  }

  watch(canvas, draw, describe, view);
  return draw;
}
