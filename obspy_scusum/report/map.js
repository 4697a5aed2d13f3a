// The map and the depth section. A place is [latitude, longitude, depth].
const KM_PER_DEGREE = 111.2;
const MAX_NAMED = 60;
const CRUST_KM = 70; // with a deeper event, the depth axis is compressed so that the crust still shows
const DEPTH_TICKS = [0, 20, 50, 100, 200, 400, 700];
const placeOf = (row) => DATA.events.place[row.index];
// For an event too far off for the network's map: [azimuth, km], with no km if it has only a direction.
const bearingOf = (row) => DATA.events.bearing[row.index];
const squeeze = (latitude) => Math.max(Math.cos((latitude * Math.PI) / 180), 0.01);
const longitudeTicks = linearTicks((x) => tidy(x > 180.000001 ? x - 360 : x < -179.999999 ? x + 360 : x));

// The view that holds `places`, but for a share of strays on each side. `tall` and `wide` are in degrees of latitude.
function viewOf(places, strays, margin) {
  const [north, east] = [0, 1].map((k) => {
    const values = places.map((place) => place[k]).sort((a, b) => a - b);
    const skip = Math.floor(strays * values.length);
    return [values[skip], values[values.length - 1 - skip]];
  });
  const centre = [(north[0] + north[1]) / 2, (east[0] + east[1]) / 2];
  const [tall, wide] = [north[1] - north[0], (east[1] - east[0]) * squeeze(centre[0])];
  return tall || wide ? { centre, tall: margin * tall, wide: margin * wide } : { centre, tall: 0.05, wide: 0.05 };
}

const nearPlaces = () => DATA.events.place.filter((place, index) => place && !DATA.events.bearing[index]);

function wholeView() {
  const margin = DATA.events.bearing.some(Boolean) ? 1.35 : 1.15; // the arrows need a rim of their own
  return viewOf([...DATA.stations.map((station) => station.place), ...nearPlaces()], 0, margin);
}

function closeView() {
  const places = nearPlaces().length ? nearPlaces() : DATA.events.place.filter(Boolean);
  if (!places.length) return wholeView();
  return places.length < 10 ? viewOf(places, 0, 1.4) : viewOf(places, 0.1, 1.9);
}

// Returns the map's axes and its points.
function drawMap(host, view, rows, choose) {
  const height = Math.min(host.clientWidth + 10, 400);
  const [wide, tall] = [host.clientWidth - 60, height - 42];
  const scale = Math.max(view.tall / tall, view.wide / wide); // degrees of latitude in a pixel
  const [north, east] = view.centre;
  const across = (scale * wide) / squeeze(north) / 2;
  const x = { range: [east - across, east + across], ticks: longitudeTicks, label: "Longitude (°)" };
  const y = { range: [north - (scale * tall) / 2, north + (scale * tall) / 2], ticks: linearTicks(), label: "Latitude (°)" };
  const chart = axes(host, height, x, y);
  const at = (place) => ({ x: chart.X(place[1]), y: chart.Y(place[0]) });
  function drawEllipse(parent, point) {
    const [major, minor, azimuth] = DATA.events.errors[point.row.index];
    const [rx, ry] = [minor, major].map((km) => km / KM_PER_DEGREE / scale);
    draw(parent, "ellipse", { rx, ry, transform: `translate(${point.x} ${point.y}) rotate(${azimuth})` });
  }
  const points = scatter(chart, rows, (row) => at(placeOf(row)), choose, drawEllipse);
  drawStations(chart, DATA.stations, at, DATA.stations.length <= MAX_NAMED);
  const km = roundStep((scale * KM_PER_DEGREE * wide) / 8);
  draw(chart.area, "path", { class: "scale", d: `M10 ${tall - 14}v4h${km / KM_PER_DEGREE / scale}v-4` });
  draw(chart.area, "text", { class: "halo", x: 14, y: tall - 15 }, km < 1 ? `${tidy(1000 * km)} m` : `${tidy(km)} km`);
  const within = (value, { range }) => value >= range[0] && value <= range[1];
  return { chart, x, y, holds: (place) => within(place[0], y) && within(place[1], x), ...points };
}

// The whole network, with an arrow on the rim for each far event.
function drawNetwork(rows, choose) {
  const map = drawMap(byId("map"), wholeView(), rows.filter(placeOf), choose);
  const { chart } = map;
  const arrows = new Map();
  for (const row of rows.filter((row) => bearingOf(row) && !(placeOf(row) && map.holds(placeOf(row))))) {
    const [azimuth, km] = bearingOf(row);
    const [x, y] = [chart.X(DATA.centre[1]), chart.Y(DATA.centre[0])];
    const [east, south] = [Math.sin((azimuth * Math.PI) / 180), -Math.cos((azimuth * Math.PI) / 180)];
    const room = (from, size, step) => (step > 0 ? size - 2 - from : from - 2) / Math.abs(step);
    const reach = Math.min(room(x, chart.wide, east), room(y, chart.tall, south));
    const transform = `translate(${x + reach * east} ${y + reach * south}) rotate(${azimuth})`;
    const d = "M0 0l6 11h-4.2v13h-3.6v-13h-4.2z";
    const arrow = draw(chart.area, "path", { class: `arrow ${colourOf(row)}`, d, transform, "data-row": String(row.index) });
    const far = km === null ? "only a direction" : `${Math.round(km)} km away`;
    draw(arrow, "title", {}, `${row.cells[0]}, back-azimuth ${Math.round(azimuth)}°, ${far}`);
    arrow.addEventListener("click", (click) => (click.stopPropagation(), choose(row)));
    arrows.set(row, arrow);
  }
  function mark(chosen) {
    map.mark(chosen);
    arrows.forEach((arrow, row) => arrow.classList.toggle("chosen", row === chosen));
  }
  return { ...map, mark };
}

// Returns the axis, and the function that gives a depth's place on it.
function depthAxis(depths) {
  const deep = extent(depths)[1] > CRUST_KM;
  const place = deep ? (km) => Math.asinh(km / 30) : (km) => km;
  const range = padded(extent(depths.map(place)), 0.09, 0.1).reverse();
  const deepTicks = () => DEPTH_TICKS.map((km) => [place(km), tidy(km)]).filter(([y]) => y <= range[0]);
  return { range, ticks: deep ? deepTicks : linearTicks(), label: "Depth (km)", place };
}

// The network with the close-up's outline, the close-up, and its two depth sections.
function drawPlaces(view, rows, choose) {
  const located = rows.filter(placeOf);
  const whole = drawNetwork(rows, choose);
  const close = drawMap(byId("close-up"), view, located, choose);
  const [[left, right], [bottom, top]] = [close.x.range.map(whole.chart.X), close.y.range.map(whole.chart.Y)];
  draw(whole.chart.area, "rect", { class: "outline", x: left, y: top, width: right - left, height: bottom - top });

  const counts = [[close.count, "shown"], [located.length - close.count, "beyond its edge"], [rows.length - located.length, "not located"]];
  byId("on-map").textContent = counts.filter(([n], k) => n || !k).map(([n, text]) => `${n.toLocaleString("en")} ${text}`).join(", ");
  const near = located.filter((row) => close.holds(placeOf(row)));
  const stations = DATA.stations.filter((station) => close.holds(station.place));
  const depths = [0, ...near.map((row) => placeOf(row)[2]), ...stations.map((station) => station.place[2])];
  const y = depthAxis(depths);
  const sections = [["south-north", close.y], ["west-east", close.x]].map(([id, x], k) => {
    const chart = axes(byId(id), 155, x, y);
    const at = (place) => ({ x: chart.X(place[k]), y: chart.Y(y.place(place[2])) });
    drawStations(chart, stations, at, false);
    function drawBar(parent, { row, x }) {
      const [y1, y2] = [-1, 1].map((side) => chart.Y(y.place(placeOf(row)[2] + side * DATA.events.errors[row.index][3])));
      draw(parent, "line", { x1: x, x2: x, y1, y2 });
    }
    return scatter(chart, near, (row) => at(placeOf(row)), choose, drawBar);
  });
  return [close, whole, ...sections];
}

// A name is left out where it would cover another; a station that had an outage has the first claim.
function drawStations(chart, stations, at, named) {
  const size = stations.length > MAX_NAMED ? 2.5 : named ? 4.5 : 3.5;
  const taken = [];
  for (const station of [...stations].sort((a, b) => b.out - a.out)) {
    const { x, y } = at(station.place);
    if (x < 0 || x > chart.wide || y < 0 || y > chart.tall) continue;
    const d = `M${x} ${y - size}l${size} ${1.7 * size}h${-2 * size}z`;
    draw(draw(chart.area, "path", { class: station.out ? "station out" : "station", d }), "title", {}, station.name);
    const name = shortened(station.name.slice(station.name.indexOf(".") + 1), 12);
    if (!named) continue;
    const label = draw(chart.area, "text", { class: "name halo" }, name);
    const width = label.getComputedTextLength() + 2;
    const left = x + size + 1 + width > chart.wide ? x - size - width : x + size + 1; // on the side with room
    const box = { left, right: left + width, y: Math.min(Math.max(y - 1, 11), chart.tall - 3) };
    const covers = (other) => Math.abs(other.y - box.y) < 10 && box.left < other.right && other.left < box.right;
    if (taken.some(covers)) label.remove();
    else taken.push(box);
    label.setAttribute("x", box.left);
    label.setAttribute("y", box.y);
  }
}
