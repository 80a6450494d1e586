// Asks the run for its state, and sends it the operator's requests. Users' text goes only into text nodes.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#222222", "#7b52ab", "#8c6d31"];
const BADGES = { running: "good", pausing: "warn", paused: "warn", failed: "bad", "no contact": "bad" };
const OVER = ["ended", "interrupted", "failed"];
const [POLL_MS, PATIENCE_MS, KEPT_SAMPLES, MOST_CONTROLS] = [200, 3000, 6000, 200];
const token = encodeURIComponent(new URLSearchParams(location.search).get("token"));
const byId = (id) => document.getElementById(id);
const shown = new Map();
let run, state, samples = [], charts = [], controls = [];

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Rebuilds a part only when its content has changed, so that no click or selection is lost.
function fill(id, content, build) {
  const key = JSON.stringify(content);
  if (shown.get(id) !== key) byId(id).replaceChildren(...build(content));
  shown.set(id, key);
}

function withUnit(value, name) {
  const { unit, type, choices } = run.variables[name];
  const choice = choices.find(([, number]) => number === value);
  if (choice) return choice[0];
  if (type === "bool" && (value === 0 || value === 1)) return String(Boolean(value));
  return `${formatNumber(value)} ${unit}`.trim();
}

function bounds(name) {
  const { min, max, unit } = run.variables[name];
  if (min === null && max === null) return "";
  const range = min === null ? `at most ${max}` : max === null ? `at least ${min}` : `${min} to ${max}`;
  return `${range} ${unit}`.trim();
}

// Anything but a plain number goes to the run as text, and the run says what is wrong with it.
function parsed(text) {
  const word = text.trim();
  if (word === "true" || word === "false") return word === "true";
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(word) && Number.isFinite(Number(word)) ? Number(word) : word;
}

async function ask(what, request, errorLine) {
  let error;
  try {
    const answer = await fetch(`/${what}?token=${token}`, { method: "POST", body: JSON.stringify(request) });
    error = answer.ok ? "" : await answer.text();
  } catch {
    error = "The run did not answer.";
  }
  if (errorLine) errorLine.textContent = error;
  return !error;
}

function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

function makeControl(name) {
  const { type, choices, description } = run.variables[name];
  const options = type === "bool" ? [["false", false], ["true", true]] : choices;
  const blank = make("option", { value: "" });
  const field = options.length
    ? make("select", {}, blank, ...options.map(([text, value]) => make("option", { value }, text)))
    : make("input", { autocomplete: "off" });
  Object.assign(field, { id: `set ${name}`, required: type !== "str" });
  const [value, error] = [make("b"), make("p", { className: "error", role: "alert" })];
  const limits = bounds(name) && ` (${bounds(name)})`;
  const label = make("label", { htmlFor: field.id, title: description }, name);
  label.append(make("span", { className: "soft" }, "now ", value, limits));
  const form = make("form", { className: "control" }, label, field, make("button", {}, "Set"), error);
  onSubmit(form, async () => {
    const request = { target: name, action: "set", value: type === "str" ? field.value : parsed(field.value) };
    if (await ask("change", request, error)) field.value = "";
  });
  return { name, form, value };
}

function listControls() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const names = run.settable.filter((name) => name.toLowerCase().includes(wanted));
  controls = names.slice(0, MOST_CONTROLS).map(makeControl);
  byId("controls").replaceChildren(...controls.map((control) => control.form));
  const rest = names.length - controls.length;
  const none = run.settable.length ? "Nothing matches." : "There is no unconnected input or tunable parameter.";
  byId("controls-note").textContent = rest ? `Filter to see ${rest} more.` : names.length ? "" : none;
  if (state) showControls();
}

function showControls() {
  for (const { name, value } of controls) {
    value.textContent = withUnit(name in state.settings ? state.settings[name] : run.variables[name].start, name);
  }
}

function explainFault() {
  const [name, action] = [byId("fault-target").value.trim(), byId("fault-action").value];
  const known = Object.hasOwn(run.longest_delays, name);
  const unit = known && run.variables[name].unit ? `, in ${run.variables[name].unit}` : "";
  byId("fault-value").disabled = action === "freeze";
  byId("fault-hint").textContent = {
    override: `Replaces the signal with this value${known && bounds(name) ? `, ${bounds(name)}` : unit}.`,
    freeze: "Holds the signal at its present value.",
    bias: `Adds this offset${unit}.`,
    delay: `Delays the signal by a duration such as 2s${known ? `, up to ${run.longest_delays[name]}` : ""}.`,
    noise: `Adds white noise of this standard deviation${unit}.`,
  }[action];
}

function describe({ target, action, value }) {
  if (action === "freeze") return `${target}: freeze`;
  if (action === "lift") return `${target}: ${value} lifted`;
  if (action === "delay") return `${target}: delay ${value}`;
  if (action === "bias" || action === "noise") return `${target}: ${action} ${value} ${run.variables[target].unit}`.trim();
  return `${target}: ${action} ${withUnit(value, target)}`;
}

function faultRow(fault) {
  const lift = () => ask("change", { target: fault.target, action: "lift", value: fault.action }, byId("fault-error"));
  return make("li", {}, make("span", {}, describe(fault)), make("button", { onclick: lift }, "Lift"));
}

function deviceRow({ name, summary, connected, saturated, rejected, replayed, isStale }) {
  const details = [`${replayed ? "replay of " : ""}${summary}`, `${rejected} rejected, ${saturated} saturated`];
  const [text, tone] = isStale ? ["unknown", ""] : connected ? ["connected", "good"] : ["no peer", "bad"];
  const label = make("span", {}, make("b", {}, name), ...details.map((line) => make("p", { className: "soft" }, line)));
  return make("li", {}, label, make("span", { className: `badge ${tone}` }, text));
}

function makeCharts(names) {
  const groups = new Map();
  for (const name of names) {
    const { unit, type } = run.variables[name];
    const key = unit || (type === "float" ? "" : " ");
    groups.set(key, [...(groups.get(key) ?? []), name]);
  }
  charts = [...groups].map(([unit, members]) => ({
    unit,
    canvas: make("canvas", { role: "img", ariaLabel: `Trend of ${members.join(", ")}` }),
    lines: members.map((name, index) => ({ name, colour: COLOURS[index % COLOURS.length], value: make("b") })),
  }));
  return charts.flatMap(({ lines, canvas }) => [make("div", { className: "legend" }, ...lines.map(legendEntry)), canvas]);
}

function legendEntry({ name, colour, value }) {
  const swatch = make("i");
  swatch.style.background = colour;
  const remove = () => ask("trends", { signals: state.trends.filter((other) => other !== name) }, byId("trend-error"));
  const label = make("span", {}, run.synthetic.includes(name) ? `${name} (synthetic)` : name);
  return make("span", {}, make("button", { onclick: remove, ariaLabel: `Remove ${name}` }, "×"), swatch, label, value);
}

function draw() {
  const first = samples[0]?.[1] ?? state.time;
  const length = Number(byId("window").value) || Math.max(state.time - first, run.step);
  const from = Math.max(first, state.time - length);
  const visible = samples.slice(Math.max(samples.findIndex((sample) => sample[1] >= from) - 1, 0));
  const frame = { from, to: from + length, marks: state.changes.map((change) => change.time) };
  for (const { canvas, unit, lines } of charts) {
    for (const line of lines) {
      line.points = visible.map(([, time, , values]) => [time, values[line.name] ?? null]);
      line.jumps = run.variables[line.name].type !== "float";
      line.value.textContent = withUnit(line.points.at(-1)?.[1], line.name);
    }
    drawTrend(canvas, { ...frame, lines, unit });
  }
  if (state.timing) {
    const lines = [{ colour: "#5b6774", points: visible.map(([, time, lateness]) => [time, lateness]) }];
    drawTrend(byId("lateness"), { ...frame, lines, unit: "lateness, ms", marks: [], fromZero: true });
  }
}

function windowOptions(factor) {
  const lengths = factor ? [20, 60, 300].map((wall) => timeStep(Math.max(wall * factor, wall * run.step))) : [];
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const options = [...new Set(lengths)].map((length) => {
    const [size, unit] = units.find(([size]) => length % size === 0) ?? [1, "s"];
    return make("option", { value: length }, `Last ${formatNumber(length / size)} ${unit}`);
  });
  return [...options, make("option", { value: 0 }, "All that is kept")];
}

function timingFigures(timing) {
  const ms = (value) => `${value.toFixed(value < 100 ? 2 : 0)} ms`;
  return [
    ["Speed", `${formatNumber(timing.factor)} ×`],
    ["Overruns", `${timing.overruns.toLocaleString("en")} of ${timing.instants.toLocaleString("en")}`, timing.overruns],
    ["Median lateness", ms(timing.lateness_p50_ms)],
    ["99th percentile", ms(timing.lateness_p99_ms)],
    ["Worst", ms(timing.lateness_max_ms)],
  ].map(([name, text, isBad]) => make("div", {}, make("dt", {}, name), make("dd", { className: isBad ? "error" : "" }, text)));
}

function notice(status) {
  if (status === "no contact") return "The run does not answer. It may have ended, and these values are old.";
  if (status === "paused" && state.devices.some((device) => !device.replayed)) {
    return "Devices are not paused. They keep getting the last values that were sent.";
  }
  return state.locked;
}

function show(status) {
  const isOver = OVER.includes(status);
  const isStale = isOver || status === "no contact";
  const decimals = decimalsOf(run.step);
  Object.assign(byId("status"), { textContent: status, className: `badge ${BADGES[status] ?? ""}` });
  const end = run.stop === null ? "" : ` of ${formatTime(run.stop, Number.isInteger(run.stop) ? 0 : decimals)}`;
  byId("time").textContent = formatTime(state.time, decimals) + end;
  if (run.stop > run.start && run.stop !== null) {
    Object.assign(byId("progress"), { hidden: false, value: (state.time - run.start) / (run.stop - run.start) });
  }
  const isPaused = state.status === "paused" || state.status === "pausing";
  Object.assign(byId("pause"), { disabled: isOver, onclick: () => ask(isPaused ? "resume" : "pause", {}) });
  fill("pause", isPaused ? "Resume" : "Pause", (text) => [text]);
  Object.assign(byId("notice"), { textContent: notice(status), hidden: !notice(status) });
  for (const fields of document.querySelectorAll("fieldset")) fields.disabled = isOver || Boolean(state.locked);

  byId("timing").hidden = !state.timing;
  byId("devices").hidden = !state.devices.length;
  byId("warnings").hidden = !state.messages.length;
  if (state.timing) fill("figures", state.timing, timingFigures);
  fill("device-list", state.devices.map((device) => ({ ...device, isStale })), (all) => all.map(deviceRow));
  fill("messages", state.messages, (texts) => texts.map((text) => make("li", {}, text)).reverse());
  fill("faults", state.faults, (faults) => faults.map(faultRow));
  fill("changes", state.changes, (changes) =>
    changes
      .map((one) => make("li", {}, make("span", {}, describe(one)), make("span", { className: "soft" }, formatTime(one.time, decimals))))
      .reverse(),
  );
  byId("change-count").textContent = `${state.change_count} made${state.waiting ? `, ${state.waiting} waiting` : ""}`;
  fill("window", state.timing?.factor ?? 0, windowOptions);
  fill("charts", state.trends, makeCharts);
  showControls();
  draw();
}

async function get(what, query = "") {
  const answer = await fetch(`/${what}?token=${token}${query}`);
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

async function poll() {
  const alarm = setTimeout(() => state && show("no contact"), PATIENCE_MS);
  const answer = await get("state", `&after=${samples.at(-1)?.[0] ?? 0}`).catch(() => null);
  clearTimeout(alarm);
  if (answer) [state, samples] = [answer, samples.concat(answer.samples).slice(-KEPT_SAMPLES)];
  if (!answer?.has_more && state) show(answer ? state.status : "no contact");
  if (answer?.has_more) poll();
  else if (!OVER.includes(answer?.status)) setTimeout(poll, answer ? POLL_MS : PATIENCE_MS);
}

async function start() {
  run = await get("catalogue");
  byId("name").textContent = run.name;
  document.title = `${run.name} – live`;
  for (const [id, names] of [["plottable", run.plottable], ["armed", Object.keys(run.longest_delays)]]) {
    for (const value of names) byId(id).append(make("option", { value }));
  }
  byId("filter").oninput = listControls;
  byId("inject").oninput = explainFault;
  byId("window").onchange = window.onresize = () => state && draw();
  onSubmit(byId("add-trend"), async () => {
    const field = byId("trend-name");
    if (await ask("trends", { signals: [...state.trends, field.value.trim()] }, byId("trend-error"))) field.value = "";
  });
  onSubmit(byId("inject"), () => {
    const [target, action, text] = ["target", "action", "value"].map((part) => byId(`fault-${part}`).value.trim());
    ask("change", { target, action, value: parsed(text) }, byId("fault-error"));
  });
  listControls();
  explainFault();
  await poll();
}

window.plotsDrawn = start();
