// The count balance along the corridor: a bar for each pair of stations, with traffic running to the right.

const JOINING = "#0072b2", LEAVING = "#e69f00", MISCOUNTING = "#b3470b";

function balanceChart(canvas, { pairs, miscounting, ends }, length) {
  let plot = null;
  const margin = (ends[1] - ends[0]) * 0.01 || 0.5, x = [ends[0] - margin, ends[1] + margin];
  const values = pairs.flatMap((pair) => [pair.net_inflow_vph, pair.usual_net_inflow_vph ?? 0]);
  const y = [1.12 * Math.min(...values, -50), 1.12 * Math.max(...values, 50)];
  const xTicks = (range, count) => numberTicks(range, count / 1.3).map(([value, label]) => [value, `${label} ${length}`]);
  const edges = (pair) => [pair.upstream_km, pair.downstream_km].map(plot.px);

  function draw() {
    plot = frame(canvas, { x, y, xTicks, right: 12, top: 28, grid: true, left: 50 });
    if (!plot) return;
    const { pen, box } = plot, zero = plot.py(0);
    plot.text("veh/h", 4, 10, "left");
    plot.text("traffic →", box.left + box.width, 10, "right");
    for (const pair of pairs) {
      const [from, to] = edges(pair), width = Math.max(to - from - 1, 1);
      pen.fillStyle = pair.net_inflow_vph < 0 ? LEAVING : JOINING;
      pen.fillRect(from + 0.5, zero, width, plot.py(pair.net_inflow_vph) - zero);
      pen.fillStyle = INK;
      if (pair.usual_net_inflow_vph !== null) pen.fillRect(from + 0.5, plot.py(pair.usual_net_inflow_vph) - 1, width, 2);
    }
    pen.fillStyle = SOFT;
    pen.fillRect(box.left, zero - 0.5, box.width, 1);
    pen.fillStyle = MISCOUNTING;
    for (const { position_km } of miscounting) pen.fill(new Path2D(`M${plot.px(position_km) - 5} ${box.top - 8}h10l-5 9z`));
  }

  function describe(event) {
    if (!plot?.holds(event)) return null;
    const distance = (pair) => { const [from, to] = edges(pair); return Math.max(from - event.offsetX, event.offsetX - to); };
    const pair = pairs.reduce((best, other) => (distance(other) < distance(best) ? other : best));
    if (distance(pair) > 3) return null;
    const whole = (value) => rounded(Math.round(value) + 0), signed = (value) => (value >= 0.5 ? "+" : "") + whole(value);
    const within = miscounting.filter(({ position_km }) => (position_km - pair.upstream_km) * (position_km - pair.downstream_km) <= 0);
    return [
      `${pair.upstream} to ${pair.downstream}`,
      `Net inflow: ${signed(pair.net_inflow_vph)} veh/h`,
      ...(pair.usual_net_inflow_vph === null ? [] : [`Usually: ${signed(pair.usual_net_inflow_vph)} veh/h`]),
      `Flow: ${whole(pair.upstream_flow_vph)} to ${whole(pair.downstream_flow_vph)} veh/h, over ${pair.hours.toFixed(1)} h`,
      ...within.map(({ station }) => `${station} miscounts`),
    ];
  }

  watch(canvas, draw, describe);
}
