// The slider's page. explorer.py writes the data; this evaluates one channel of one reduced model, and draws.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const inputs = data.inputs.length;
const channels = inputs * data.outputs.length;

function unpacked(text, Kind = Float64Array) {
  return new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

const fine = Array.from(unpacked(data.frequency.fine));
const omega = Array.from(unpacked(data.frequency.omega));
const placesInFine = omega.map((frequency) => fine.indexOf(frequency));
const fullResponse = unpacked(data.frequency.H); // [frequency, output, input, real or imaginary]
const times = Array.from(unpacked(data.time.t));
const fullSteps = unpacked(data.time.y, Float32Array); // [time, output, input]

// Mathematics. A matrix is an array of rows, and a complex number is {re, im}.

const SMALL_NORM = 1e-3; // three terms of the exponential's series then give ten digits

const zeros = (rows, columns) => Array.from({ length: rows }, () => new Float64Array(columns));
const size = (z) => Math.hypot(z.re, z.im);
const multiplied = (a, b) => ({ re: a.re * b.re - a.im * b.im, im: a.re * b.im + a.im * b.re });
const dot = (a, b) => a.reduce((sum, entry, k) => sum + entry * b[k], 0);

function divided(a, b) {
  const scale = size(b);
  return multiplied({ re: a.re / scale, im: a.im / scale }, { re: b.re / scale, im: -b.im / scale });
}

/** c(sI − A)⁻¹b + terms[0] + terms[1]·s + …, with an upper Hessenberg A. */
function channelOf(stop, output, input) {
  const n = stop.n;
  const entries = unpacked(stop.A);
  const A = zeros(n, n);
  let next = 0;
  A.forEach((row, i) => {
    for (let j = Math.max(i - 1, 0); j < n; j++) row[j] = entries[next++];
  });
  const b = unpacked(stop.B).filter((_, k) => k % inputs === input);
  const c = unpacked(stop.C).slice(output * n, (output + 1) * n);
  const terms = unpacked(stop.terms).filter((_, k) => k % channels === output * inputs + input);
  return { n, A, b, c, terms };
}

/** Row i of [sI − A, b]. */
function equation(model, i, s) {
  const re = new Float64Array(model.n + 1);
  for (let j = 0; j < model.n; j++) re[j] = -model.A[i][j];
  const im = new Float64Array(model.n + 1);
  re[i] += s.re;
  im[i] = s.im;
  re[model.n] = model.b[i];
  return { re, im };
}

const entry = (row, j) => ({ re: row.re[j], im: row.im[j] });

/** Subtracts the multiple of `pivot` that clears this column of `row`. */
function eliminate(row, pivot, column) {
  const factor = divided(entry(row, column), entry(pivot, column));
  for (let j = column; j < row.re.length; j++) {
    row.re[j] -= factor.re * pivot.re[j] - factor.im * pivot.im[j];
    row.im[j] -= factor.re * pivot.im[j] + factor.im * pivot.re[j];
  }
}

/** Gaussian elimination with row pivoting on [sI − A, b; −c, 0], which leaves c(sI − A)⁻¹b in the corner. */
function transfer(model, s) {
  const n = model.n;
  const last = { re: Float64Array.of(...model.c.map((value) => -value), 0), im: new Float64Array(n + 1) };
  let waiting = n ? equation(model, 0, s) : null;
  for (let k = 0; k < n; k++) {
    let pivot = waiting;
    if (k + 1 < n) {
      waiting = equation(model, k + 1, s);
      if (size(entry(waiting, k)) > size(entry(pivot, k))) [pivot, waiting] = [waiting, pivot];
      eliminate(waiting, pivot, k);
    }
    eliminate(last, pivot, k);
  }
  const value = entry(last, n);
  let power = { re: 1, im: 0 };
  for (const term of model.terms) {
    value.re += term * power.re;
    value.im += term * power.im;
    power = multiplied(power, s);
  }
  return value;
}

function frequencyResponse(model) {
  const point = (w) => (data.dt ? { re: Math.cos(w * data.dt), im: Math.sin(w * data.dt) } : { re: 0, im: w });
  return fine.map((w) => transfer(model, point(w)));
}

/** weight·X + X·Y. */
function plusProduct(weight, X, Y) {
  return X.map((row) => {
    const sum = row.map((value) => weight * value);
    row.forEach((factor, k) => {
      const other = Y[k];
      if (factor) for (let j = 0; j < sum.length; j++) sum[j] += factor * other[j];
    });
    return sum;
  });
}

const scaled = (X, factor) => X.map((row) => row.map((value) => factor * value));
const doubled = (change) => plusProduct(2, change, change); // (I + F)² − I

/** The transition over the first time step, less I so that slow modes keep their digits. The last state is u. */
function firstChange(model) {
  const joint = zeros(model.n + 1, model.n + 1);
  model.A.forEach((row, i) => {
    joint[i].set([...row, model.b[i]]);
    if (data.dt) joint[i][i] -= 1;
  });
  if (data.dt) return joint;
  const norm = Math.max(0, ...model.A.map((row) => row.reduce((sum, value) => sum + Math.abs(value), 0)));
  const halvings = Math.max(0, Math.ceil(Math.log2((norm * data.time.unit) / SMALL_NORM)));
  const X = scaled(joint, data.time.unit / 2 ** halvings);
  let change = plusProduct(1, X, plusProduct(1 / 2, X, scaled(X, 1 / 6))); // X + X²/2 + X³/6
  for (let k = 0; k < halvings; k++) change = doubled(change);
  return change;
}

function stepResponse(model) {
  let change = firstChange(model);
  let x = new Float64Array(model.n + 1);
  x[model.n] = 1;
  const y = [model.terms[0]];
  for (const count of data.time.doublings) {
    for (let k = 0; k < count; k++) change = doubled(change);
    x = x.map((value, i) => value + dot(change[i], x));
    y.push(dot(model.c, x) + model.terms[0]);
  }
  return y;
}

/** In degrees, without jumps, and at the start within half a turn of `near`. */
function phases(values, near = 0) {
  let previous = near;
  return values.map((z) => {
    const angle = (Math.atan2(z.im, z.re) * 180) / Math.PI;
    if (!Number.isFinite(angle)) return NaN;
    previous = angle + 360 * Math.round((previous - angle) / 360);
    return previous;
  });
}

// Charts. Their ranges do not depend on the order, so that only the curves move.

const { model: OF_MODEL, full: OF_FULL, overall: OF_ALL_CHANNELS } = data.colours;
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "reset" };

function line(name, x, y, color, dash = "solid") {
  return { name, x, y, mode: "lines", line: { color, dash, width: 1.5 } };
}

function dots(name, x, y, color, diameter = 4) {
  return { name, x, y, mode: "markers", marker: { color, size: diameter } };
}

const level = (name, y, color) => line(name, [omega[0], omega.at(-1)], [y, y], color, "dot");
const ofFull = (y) => (data.frequency.isDotted ? dots : line)(data.frequency.name, omega, y, OF_FULL);
const PLAIN_TICKS = ".4~g";
const linearAxis = (text, range) => ({ title: { text, standoff: 6 }, range, tickformat: PLAIN_TICKS });

function logAxis(text, range) {
  const isNarrow = range && range[1] - range[0] < 1.5; // decades, in which powers of ten would be too few ticks
  const ticks = isNarrow ? { nticks: 3 } : { tickformat: "", exponentformat: "power", minorloglabels: "none" };
  return { ...linearAxis(text, range), type: "log", ...ticks };
}

/** The least and the largest finite value, with a margin; none if that leaves no range. */
function around(values, share) {
  const finite = values.filter(Number.isFinite);
  const low = Math.min(...finite);
  const high = Math.max(...finite);
  return low < high ? [low - share * (high - low), high + share * (high - low)] : undefined;
}

/** The user's zoom is kept for as long as `revision` stays the same. */
function draw(id, traces, xaxis, yaxis, revision, spans = []) {
  const style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(name).trim();
  const frame = { gridcolor: colour("--rule"), linecolor: colour("--rule"), mirror: true, zeroline: false, nticks: 7 };
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: OF_FULL, opacity: 0.15, line: { width: 0 } };
  const layout = {
    xaxis: { ...frame, hoverformat: ".4~g", nticks: 5, ...xaxis },
    yaxis: { ...frame, hoverformat: ".5~g", ...yaxis },
    shapes: spans.map(([x0, x1]) => ({ ...shade, x0, x1, layer: "below" })),
    uirevision: revision,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("--card") },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
    margin: { l: 70, r: 8, t: 26, b: 42 },
    font: { color: colour("--quiet"), family: style.fontFamily },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
  };
  Plotly.react(id, traces, layout, CONFIG);
}

function drawValues(stop) {
  const values = Array.from(unpacked(stop.hsv));
  const index = values.map((_, k) => k + 1);
  const traces = [
    dots("kept", index.slice(0, stop.kept), values.slice(0, stop.kept), OF_MODEL),
    dots("neglected", index.slice(stop.kept), values.slice(stop.kept), OF_FULL),
  ];
  draw("values", traces, linearAxis("index"), logAxis("σ"), "always");
}

function drawOrders(stop) {
  const orders = data.stops.map((each) => each.order);
  const traces = [
    line(stop.boundName, orders, data.stops.map((each) => each.bound), OF_ALL_CHANNELS, "dot"),
    line("error seen", orders, data.stops.map((each) => each.seen), OF_ALL_CHANNELS),
  ].filter((trace) => trace.y.some((value) => value !== null));
  const marks = dots("", [stop.order, stop.order], [stop.bound, stop.seen], OF_ALL_CHANNELS, 8);
  element("metric").textContent = stop.metric ? `The bound is on the ${stop.metric}.` : "";
  element("orders").parentElement.hidden = !traces.length;
  if (!traces.length) return;
  traces.push({ ...marks, showlegend: false, hoverinfo: "skip" });
  draw("orders", traces, linearAxis("order"), logAxis("error"), "always");
}

function drawFrequencies(stop, model, channel) {
  const name = `order ${stop.order}`;
  const reduced = frequencyResponse(model);
  const full = omega.map((_, k) => {
    const place = 2 * (k * channels + channel);
    return { re: fullResponse[place], im: fullResponse[place + 1] };
  });
  const dash = data.frequency.isDotted ? "solid" : "dash";
  const overFrequency = (id, traces, yaxis) => {
    const xaxis = logAxis("ω (rad/s)", around(fine.map(Math.log10), 0));
    draw(id, traces, xaxis, yaxis, `channel ${channel}`, data.frequency.bands);
  };

  const resolved = full.map((z) => (size(z) > data.frequency.floor ? z : { re: NaN, im: NaN }));
  const gains = resolved.map(size);
  const magnitudes = [ofFull(gains), line(name, fine, reduced.map(size), OF_MODEL, dash)];
  overFrequency("magnitude", magnitudes, logAxis("|H|", around(gains.map(Math.log10), 0.1)));

  const angles = phases(resolved);
  const firstAngle = angles.find(Number.isFinite);
  const bothAngles = [ofFull(angles), line(name, fine, phases(reduced, firstAngle), OF_MODEL, dash)];
  overFrequency("phase", bothAngles, linearAxis("degrees", around([...angles, firstAngle + 1], 0.15)));

  const overall = Array.from(unpacked(stop.errors));
  const errors = [line(channels > 1 ? "all channels" : "error", omega, overall, OF_ALL_CHANNELS)];
  if (channels > 1) {
    const distance = (z, k) => Math.hypot(z.re - reduced[placesInFine[k]].re, z.im - reduced[placesInFine[k]].im);
    errors.push(line("this channel", omega, full.map(distance), OF_MODEL));
  }
  if (stop.isLevel) errors.push(level(stop.boundName, stop.bound, OF_ALL_CHANNELS));
  const isFloorInSight = Math.log10(data.frequency.floor) > errorRange[0];
  if (isFloorInSight) errors.push(level("surrogate's error", data.frequency.floor, OF_FULL));
  overFrequency("error", errors, logAxis("‖H − Ĥ‖", errorRange.slice()));
}

function drawStep(stop, model, channel) {
  const reference = times.map((_, k) => fullSteps[k * channels + channel]);
  const traces = [
    line(data.time.name, times, reference, OF_FULL),
    line(`order ${stop.order}`, times, stepResponse(model), OF_MODEL, "dash"),
  ];
  const first = data.time.isLogarithmic ? times[1] : 0;
  const windows = data.time.windows.map(([start, end]) => [Math.max(start, first), end]);
  const xaxis = data.time.isLogarithmic ? logAxis("t") : linearAxis("t");
  draw("step", traces, xaxis, linearAxis("y", around(reference, 0.15)), `channel ${channel}`, windows);
}

/** In decades: from two to six below the largest error of the best order, to above all errors and bounds. */
function rangeOfErrors() {
  const decades = (values) => Array.from(values, Math.log10).filter(Number.isFinite);
  const peaks = decades(data.stops.flatMap((stop) => [Math.max(...unpacked(stop.errors)), stop.seen]));
  if (!peaks.length) return [-16, 0];
  const bounds = decades(data.stops.filter((stop) => stop.isLevel).map((stop) => stop.bound));
  const best = Math.min(...peaks);
  const least = Math.min(best - 2, ...decades(unpacked(data.stops.at(-1).errors)));
  return [Math.max(least, best - 6), Math.max(...peaks, ...bounds) + 0.5];
}

// The page.

const errorRange = rangeOfErrors();

function withText(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function show() {
  const stop = data.stops[element("slider").value];
  const input = element("input").selectedIndex;
  const output = element("output").selectedIndex;
  element("order").textContent = stop.order;
  element("slider").setAttribute("aria-valuetext", stop.order);
  element("headline").textContent = stop.headline;
  element("command").textContent = stop.command;
  element("warnings").textContent = stop.warnings.map((warning) => `Warning: ${warning}`).join("\n");
  element("facts").replaceChildren(...stop.facts.flatMap(([label, text]) => [withText("dt", label), withText("dd", text)]));
  const model = channelOf(stop, output, input);
  drawValues(stop);
  drawOrders(stop);
  drawFrequencies(stop, model, output * inputs + input);
  drawStep(stop, model, output * inputs + input);
}

/** A drag fires more events than can be drawn, so only the latest one counts. */
let frame = 0;
function showSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(show);
}

element("values-name").textContent = data.valuesName;
for (const [id, names] of [["input", data.inputs], ["output", data.outputs]]) {
  element(id).replaceChildren(...names.map((name) => withText("option", name)));
}
element("input").selectedIndex = data.channel % inputs;
element("output").selectedIndex = Math.floor(data.channel / inputs);
element("slider").max = data.stops.length - 1;
element("slider").value = data.start;
for (const id of ["slider", "input", "output"]) element(id).addEventListener("input", showSoon);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", showSoon);
show();
