// Connects each part of the page to its data.

function connectTools(root, view) {
  for (const button of root.querySelectorAll(".tools button")) {
    const { zoom = 1, pan = 0, reset } = button.dataset;
    button.addEventListener("click", () => (reset === undefined ? view.move(+zoom, +pan) : view.set(view.whole)));
  }
}

async function prepare(data) {
  await Promise.all([data.grid, data.stations].flatMap((source) => Object.values(source?.layers ?? {})).map(unpack));
  const whole = { x: extent(data.grid.t, 30), y: extent(data.grid.y, 0.05) };
  return { whole, shared: { clock: localClock(data.offsets), length: data.length, stations: data.stations?.y } };
}

function withheldStation(root, data, view, clock) {
  const { names, t, layers } = data.stations, select = root.querySelector("select");
  const row = (name, station) => t.map((_, at) => layers[name].value(station * t.length + at));
  const measured = names.map((_, station) => station).filter((station) => row("measured", station).some((value) => value !== null));
  const variance = (station) => {
    const values = row("measured", station).filter((value) => value !== null), mean = values.reduce((a, b) => a + b) / values.length;
    return values.reduce((sum, value) => sum + (value - mean) ** 2, 0);
  };
  const inner = measured.length > 2 ? measured.slice(1, -1) : measured;
  select.append(...measured.map((station) => new Option(names[station], station)));
  select.value = inner.map((station) => [variance(station), station]).sort((a, b) => b[0] - a[0])[0]?.[1];
  const content = () => ({
    x: t,
    series: [
      { name: "Linear interpolation", values: row("linear", +select.value), style: STYLES[1] },
      { name: "Measured", values: row("measured", +select.value), style: [INK, []] },
      { name: data.detectors_method, values: row("estimated", +select.value), style: STYLES[0] },
    ],
  });
  const options = { content, unit: layers.measured.unit, xTicks: clock.ticks, xLabel: (time) => clock.label(time, true), view };
  select.addEventListener("change", lineChart(root.querySelector("[data-part=station]"), options));
}

// Returns what draws the probes' trips over the field. More of them show as the window narrows.
function connectTraces(root, traces, view) {
  if (!traces) return () => {};
  const button = root.querySelector("[data-traces]"), isOn = () => button.getAttribute("aria-pressed") === "true";
  button.addEventListener("click", () => { button.setAttribute("aria-pressed", !isOn()); view.set({}); });
  return ({ pen, box, px, py }) => {
    const inView = isOn() ? traces.trips.filter(({ t }) => traces.start + t.at(-1) > view.x[0] && traces.start + t[0] < view.x[1]) : [];
    const every = Math.ceil(inView.length / (box.width / 14)), path = new Path2D(), drawn = inView.filter((_, at) => at % every === 0);
    for (const { t, y } of drawn) t.forEach((time, at) => path[at ? "lineTo" : "moveTo"](px(traces.start + time), py(y[at])));
    pen.save();
    pen.clip(new Path2D(`M${box.left} ${box.top}h${box.width}v${box.height}H${box.left}z`));
    Object.assign(pen, { strokeStyle: "rgba(0, 140, 150, 0.8)", lineWidth: 0.9, lineJoin: "round" });
    pen.stroke(path);
    pen.restore();
    button.dataset.drawn = drawn.length;
  };
}

const KINDS = {
  async day(root, data) {
    const { whole, shared } = await prepare(data), { clock } = shared, { grid, stations } = data;
    const part = (name) => root.querySelector(`[data-part=${name}]`);
    const main = makeView(whole), close = makeView(whole), tabs = root.querySelectorAll("[data-tab]");
    let chosen = "speed_kmh";
    const jams = connectJams(root, data.jams, main), traces = connectTraces(root, data.traces, main);
    const overlay = (plot) => { traces(plot); jams?.(plot); };
    const redraw = heatMap(part("map").querySelector("canvas"), { ...shared, source: grid, layer: () => grid.layers[chosen], view: main, overlay });
    for (const tab of tabs) {
      tab.addEventListener("click", () => {
        chosen = tab.dataset.tab;
        tabs.forEach((other) => other.setAttribute("aria-pressed", other === tab));
        redraw();
      });
    }
    connectTools(part("map"), main);
    if (data.trips) {
      const content = () => ({ x: data.trips.x, series: data.trips.series });
      lineChart(part("trips"), { content, unit: "min", xTicks: clock.ticks, xLabel: (time) => `Leaving at ${clock.label(time)}`, view: main });
    }
    if (data.balance) balanceChart(part("balance"), data.balance, data.length);

    if (!stations) return;
    close.set({ x: data.focus });
    const [raw, isotropic, adaptive] = part("methods").querySelectorAll("canvas");
    const reach = 0.55 * Math.abs(whole.y[1] - whole.y[0]) / stations.y.length;
    heatMap(raw, { ...shared, source: stations, layer: () => stations.layers.measured, view: close, reach });
    heatMap(isotropic, { ...shared, source: grid, layer: () => grid.layers.isotropic, view: close });
    heatMap(adaptive, { ...shared, source: grid, layer: () => grid.layers.speed_kmh, view: close });
    connectTools(part("methods"), close);
    withheldStation(root, data, close, clock);
    if (part("errors") && data.by_station.x.length) {
      const xTicks = (range, count) => numberTicks(range, count / 1.3).map(([value, label]) => [value, `${label} ${data.length}`]);
      lineChart(part("errors"), { content: () => data.by_station, unit: grid.layers.speed_kmh.unit, xTicks, dots: true });
    }
  },

  async comparison(root, data) {
    const { whole, shared } = await prepare(data), view = makeView(whole);
    for (const canvas of root.querySelectorAll("canvas")) {
      heatMap(canvas, { ...shared, source: data.grid, layer: () => data.grid.layers[canvas.dataset.layer], view });
    }
    connectTools(root, view);
  },

  async typical(root, data) {
    const { whole, shared } = await prepare(data), view = makeView(whole), { layers } = data.grid;
    const more = (at) => { const days = Math.round(layers.days.value(at)); return days ? [`From ${days} weekday${days > 1 ? "s" : ""}`] : []; };
    for (const canvas of root.querySelectorAll("canvas")) {
      heatMap(canvas, { ...shared, source: data.grid, layer: () => layers[canvas.dataset.layer], view, more });
    }
    connectTools(root, view);
  },

  async trend(root, data) {
    const x = data.names.map((_, at) => at);
    const xTicks = (_, count) => x.filter((at) => at % Math.ceil(x.length / count) === 0).map((at) => [at, data.names[at].slice(5)]);
    lineChart(root.querySelector("canvas"), { content: () => ({ ...data, x }), unit: root.dataset.unit, xTicks, dots: true });
  },
};

// One part at a time, so that the top of a long page is ready at once.
(async () => {
  for (const root of document.querySelectorAll("[data-kind]")) {
    await KINDS[root.dataset.kind](root, JSON.parse(root.querySelector("script").textContent));
  }
  document.body.dataset.ready = "";
})();
