// A station's series and history. Its data are parsed and drawn only when it is asked for.
{
  const WIDTH = 920, LEFT = 58, HEIGHT = 130, GAP = 12;
  const dialog = document.getElementById("station");
  const records = new Map([...document.querySelectorAll("script[data-code]")].map((each) => [each.dataset.code, each]));
  const year = (mjd) => 2000 + (mjd - 51544) / 365.25;

  function add(parent, name, text = "", attributes = {}) {
    const drawn = name === "svg" || parent instanceof SVGElement;
    const element = drawn ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  // Round values within some limits, and the map from those limits to a range of pixels.
  function scale(values, least, from, to, count) {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const span = 1.1 * Math.max(high - low, least), start = (low + high - span) / 2;
    const power = 10 ** Math.floor(Math.log10(span / count));
    const step = power * [1, 2, 5, 10].find((each) => each * power >= span / count);
    const ticks = [];
    for (let i = Math.ceil(start / step); i * step <= start + span; i++) ticks.push(+(i * step).toPrecision(9));
    return [ticks, (value) => from + ((value - start) / span) * (to - from)];
  }

  function draw(parent, series) {
    const bottom = 3 * (HEIGHT + GAP);
    const svg = add(parent, "svg", "", { viewBox: `0 0 ${WIDTH} ${bottom + 8}`, role: "img", "aria-label": "Position series" });
    const lines = [series.points, series.outliers, ...series.model, ...series.smoothed];
    const [years, x] = scale(lines.flatMap((line) => line[0].map((t) => year(t / 10))), 0.05, LEFT, WIDTH - 8, 8);
    ["east", "north", "up"].forEach((name, i) => {
      const top = i * (HEIGHT + GAP), base = top + HEIGHT;
      // A gross outlier stands at the edge, and does not flatten the rest.
      const kept = [series.points, ...series.model, ...series.smoothed].flatMap((line) => line[i + 1].map((v) => v / 10));
      const [low, high] = [Math.min(...kept), Math.max(...kept)], reach = Math.max(high - low, 10);
      const within = (value) => Math.min(Math.max(value, low - reach), high + reach);
      const [ticks, y] = scale([low, high, ...series.outliers[i + 1].map((v) => within(v / 10))], 4, base, top, 5);
      const places = (line) => line[0].map((t, k) => [x(year(t / 10)), y(within(line[i + 1][k] / 10))]);
      for (const tick of ticks) {
        add(svg, "line", "", { class: "grid", x1: LEFT, x2: WIDTH - 8, y1: y(tick), y2: y(tick) });
        add(svg, "text", tick, { x: LEFT - 5, y: y(tick) + 4, "text-anchor": "end" });
      }
      for (const tick of years) add(svg, "line", "", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: base });
      add(svg, "rect", "", { x: LEFT, y: top + 0.5, width: WIDTH - 8 - LEFT, height: HEIGHT, fill: "none", stroke: "#999" });
      add(svg, "text", `${name} (mm)`, { transform: `translate(11 ${top + HEIGHT / 2}) rotate(-90)`, "text-anchor": "middle" });
      for (const mjd of series.breaks) add(svg, "line", "", { class: "break", x1: x(year(mjd)), x2: x(year(mjd)), y1: top, y2: base });
      for (const [cx, cy] of places(series.points)) add(svg, "circle", "", { class: "point", cx, cy, r: 2.6 });
      for (const line of series.model) add(svg, "polyline", "", { class: "model", points: places(line).join(" ") });
      for (const line of series.smoothed) add(svg, "polyline", "", { class: "smoothed", points: places(line).join(" ") });
      places(series.outliers).forEach(([cx, cy], k) => {
        const cross = add(svg, "path", "", { class: "outlier", d: `M${cx - 4} ${cy - 4}l8 8m0 -8l-8 8` });
        add(cross, "title", `${series.outliers[i + 1][k] / 10} mm`);
      });
    });
    for (const tick of years) add(svg, "text", tick, { x: x(tick), y: bottom + 2, "text-anchor": "middle" });
    const trend = series.trend ? `less ${series.trend.join(", ")} mm/yr in east, north and up` : "with no trend taken out";
    const means = series.averaged ? `, as means over ${series.averaged} days` : "";
    const track = series.smoothed.length ? " the green one the epoch frames," : "";
    const key = `The black line is the model,${track} dashes are breaks, and crosses were rejected in the stack (far ones are drawn nearer).`;
    add(parent, "p", `Positions in the technique's stack, ${trend}${means}. ${key}`, { class: "caption" });
  }

  function open(code) {
    const content = dialog.lastElementChild;
    content.replaceChildren();
    for (const station of JSON.parse(records.get(code).textContent)) {
      add(content, "h2", station.name);
      if (station.series) draw(content, station.series);
      const list = add(content, "dl");
      for (const [part, lines] of station.history) {
        add(list, "dt", part);
        add(list, "dd", lines.join("\n"));
      }
    }
    dialog.showModal();
  }

  document.addEventListener("click", (event) => {
    if (event.target.matches("button.code")) open(event.target.textContent);
    if (event.target === dialog) dialog.close();
  });
  const find = document.getElementById("find");
  for (const code of [...records.keys()].sort()) add(find.list, "option", code);
  find.onchange = () => records.has(find.value.trim().toUpperCase()) && open(find.value.trim().toUpperCase());
}
