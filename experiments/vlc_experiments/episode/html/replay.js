"use strict";
// Names are only ever set as textContent, so they stay text.
const data = JSON.parse(document.getElementById("episodes").textContent);
const userCount = data.asked.length;
const users = data.asked.map((_, user) => user);
const SIDE = 320, MARGIN = 14, SLOTS_PER_SECOND = 5;
const RADIUS = userCount <= 40 ? 8 : 4;

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const largest = (name) => data.agents.flatMap((agent) => agent[name].flat()).reduce((a, b) => Math.max(a, b), 0);
const longestQueue = largest("queue") || 1;
const leastEsr = Math.min(...data.asked) / 10, mostEsr = Math.max(largest("esr"), ...data.asked) * 8;
const onEsrScale = (rate) => Math.log(Math.max(rate, leastEsr) / leastEsr) / Math.log(mostEsr / leastEsr);
const inSlot = (series, slot) => series[Math.min(slot, series.length - 1)];
const percent = (share) => `${(100 * share).toFixed(1)}%`;
// Rounded down, so that a miss never reads as enough.
const overGuarantee = (ratio) => (ratio >= 10 ? ratio.toFixed(0) : (Math.floor(100 * ratio) / 100).toFixed(2));
const figure = (value) => (value === 0 ? "0" : value >= 10 ? value.toFixed(0) : value < 1e-3 ? value.toExponential(0) : value.toPrecision(2));

// Where things are drawn: on the floor, or with a gain matrix the APs on the left and the users on the right.
const scale = data.floor ? SIDE / Math.max(...data.floor.size) : 1;
const [width, height] = data.floor ? data.floor.size.map((side) => side * scale) : [SIDE, SIDE];
const onFloor = ([x, y]) => [x * scale, height - y * scale];
const inColumn = (x, count) => Array.from({ length: count }, (_, index) => [x, ((index + 0.5) * height) / count]);
const aps = data.floor ? data.floor.aps.map(onFloor) : inColumn(40, data.apCount);

function line(parent, kind, [x1, y1], [x2, y2]) {
  add(parent, "line", { class: kind, x1, y1, x2, y2 });
}

function drawBackground(svg) {
  if (data.floor) {
    add(svg, "rect", { class: "floor", width, height });
    add(svg, "text", { x: width / 2, y: height + 9 }, `${data.floor.size.join(" x ")} m, from above`);
    return;
  }
  const places = inColumn(220, userCount);
  for (const [user, ap] of data.links) line(svg, "link", places[user], aps[ap]);
  if (data.apCount <= 30) aps.forEach(([x, y], ap) => add(svg, "text", { x: x - 24, y }, `AP ${ap}`));
  add(svg, "text", { x: width / 2, y: height + 9 }, "No floor plan: links from the APs to the users");
}

function drawOverhearing(layer, [x1, y1], [x2, y2], isLeak) {
  const kind = isLeak ? "overhears leak" : "overhears";
  if (!data.floor) {
    const bulge = x1 + RADIUS + 25 + Math.abs(y2 - y1) / 2.5;
    add(layer, "path", { class: kind, d: `M${x1} ${y1}Q${bulge} ${(y1 + y2) / 2} ${x2 + RADIUS + 2} ${y2}` });
    return;
  }
  const distance = Math.hypot(x2 - x1, y2 - y1);
  if (isLeak && distance < 4 * RADIUS) {
    // A straight line would lie under the two circles, so it loops out to the side and comes back to the listener.
    const [alongX, alongY] = distance ? [(x2 - x1) / distance, (y2 - y1) / distance] : [1, 0];
    const beside = (x, y, along, out) => `${x + along * alongX + out * alongY} ${y + along * alongY - out * alongX}`;
    const curve = `C${beside(x1, y1, -14, 36)} ${beside(x2, y2, 14, 36)} ${beside(x2, y2, 3, RADIUS + 2)}`;
    add(layer, "path", { class: kind, d: `M${beside(x1, y1, -3, RADIUS - 1)}${curve}` });
    return;
  }
  const share = Math.max(1 - (RADIUS + (isLeak ? 4 : 1)) / distance, 0);
  line(layer, kind, [x1, y1], [x1 + (x2 - x1) * share, y1 + (y2 - y1) * share]);
}

function drawSlot(layer, agent, slot) {
  layer.replaceChildren();
  const places = data.floor ? inSlot(agent.users, slot).map(onFloor) : inColumn(220, userCount);
  const hidden = data.floor ? inSlot(agent.hidden, slot).map(onFloor) : [];
  const active = new Set(agent.cells[slot].flat());
  const hasLeaked = (user) => Boolean(agent.leaked && agent.leaked[slot][user]);
  for (const user of users) for (const ap of agent.cells[slot][user]) line(layer, "cell", places[user], aps[ap]);
  aps.forEach(([x, y], ap) => {
    const half = active.has(ap) ? 3.5 : 2;
    const square = add(layer, "rect", { class: active.has(ap) ? "ap active" : "ap", x: x - half, y: y - half, width: 2 * half, height: 2 * half });
    add(square, "title", {}, `AP ${ap}`);
  });
  const drawListener = (user) => {
    const listener = agent.loudest[slot][user];
    if (listener === data.nobody) return;
    const target = listener === data.hiddenListener ? hidden[agent.loudestHidden[slot][user]] : places[listener];
    drawOverhearing(layer, places[user], target, hasLeaked(user));
  };
  users.filter((user) => !hasLeaked(user)).forEach(drawListener);
  places.forEach(([cx, cy], user) => {
    const sends = agent.scheduled[slot][user];
    add(layer, "circle", { class: hasLeaked(user) ? "user leak" : sends ? "user sends" : "user", cx, cy, r: RADIUS });
    if (!agent.unblocked[slot][user]) add(layer, "circle", { class: "blocked", cx, cy, r: RADIUS + 3 });
  });
  for (const [cx, cy] of data.floor ? inSlot(agent.bodies, slot).map(onFloor) : []) {
    add(layer, "circle", { class: "body", cx, cy, r: Math.max(data.floor.bodyRadius * scale, 1.5) });
  }
  for (const [x, y] of hidden) add(layer, "path", { class: "hidden", d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8` });
  hidden.forEach(([x, y], listener) => add(layer, "text", { x: x + 9, y: y - 7 }, `h${listener}`));
  users.filter(hasLeaked).forEach(drawListener);  // last, so that nothing hides a leak
  if (userCount <= 40) places.forEach(([x, y], user) => add(layer, "text", { x, y, class: agent.scheduled[slot][user] ? "light" : "" }, user));
}

function addBar(row, kind, share, text, goal = null) {
  const bar = add(add(row, "td"), "div", { class: `bar ${kind}` });
  add(bar, "div", { class: "fill" }).style.width = `${100 * Math.min(share, 1)}%`;
  if (goal !== null) add(bar, "div", { class: "goal" }).style.left = `${100 * goal}%`;
  add(bar, "div", { class: "value" }, text);
}

function listenerOf(agent, slot, user) {
  const listener = agent.loudest[slot][user];
  if (listener === data.nobody) return "a listener";
  return listener === data.hiddenListener ? `hidden h${agent.loudestHidden[slot][user]}` : `user ${listener}`;
}

function fillTable(body, agent, slot) {
  body.replaceChildren();
  for (const user of users) {
    const at = (name) => agent[name] && agent[name][slot][user];
    const kind = at("met") ? "" : "missed";
    const row = add(body, "tr", { class: kind });
    const failures = [at("leaked") && `leaked to ${listenerOf(agent, slot, user)}`, at("undecoded") && "undecoded"].filter(Boolean);
    add(row, "td", {}, user);
    if (failures.length) add(row, "td", { class: "outcome failed" }, failures.join(", and "));
    else add(row, "td", {}, at("scheduled") ? figure(at("rate")) : "");
    add(row, "td", {}, at("loudest") === data.nobody ? "" : figure(at("overheard")));
    addBar(row, "plain", at("queue") / longestQueue, figure(at("queue")));
    if (data.lateLimit === null) {
      addBar(row, kind, onEsrScale(at("esr")), figure(at("esr")), onEsrScale(data.asked[user] * data.tolerance));
      add(row, "td", {}, overGuarantee(at("esr") / data.asked[user]));
    } else {
      add(row, "td", {}, figure(at("esr")));
      addBar(row, kind, at("late") / (8 * data.lateLimit || 1), percent(at("late")), data.lateLimit ? 1 / 8 : 0);
    }
    const isBroken = agent.brokenFrom && slot >= agent.brokenFrom[user];
    add(row, "td", isBroken ? { class: "failed" } : {}, isBroken ? `${at("waited")}, broken` : at("waited"));
  }
}

function summary(agent, slot) {
  const total = (name) => agent[name][slot].reduce((a, b) => a + b, 0);
  const parts = [`mean ESR ${(total("esr") / userCount).toFixed(1)} Mbit/s`, `${total("met")} of ${userCount} guarantees met`];
  if (agent.leakedShare) parts.push(`${percent(agent.leakedShare[slot])} leaked (limit ${percent(data.leakLimit)})`);
  return `So far: ${parts.join(", ")}`;
}

function addPanel(agent) {
  const section = add(document.querySelector("main"), "section");
  const verdict = add(section, "div");
  add(verdict, "h2", {}, agent.name);
  add(verdict, "p", { class: "summary" }, `The episode scores ${agent.score.toFixed(1)} Mbit/s.`);
  if (agent.whyZero.length) add(verdict, "p", { class: "summary why" }, `Why: ${agent.whyZero.join("; ")}.`);
  const broken = users.filter((user) => agent.brokenFrom && agent.brokenFrom[user] < data.slots);
  if (broken.length && !data.countsPromise) {
    const whose = broken.length > 8 ? `${broken.length} users` : `user${broken.length > 1 ? "s" : ""} ${broken.join(", ")}`;
    add(verdict, "p", { class: "summary" }, `It broke the delay promise of ${whose}, which this score does not count.`);
  }
  const soFar = add(verdict, "p", { class: "summary" });
  const panel = add(section, "div", { class: "panel" });
  const viewBox = `${-MARGIN} ${-MARGIN} ${width + 2 * MARGIN} ${height + 2 * MARGIN + 4}`;
  const svg = add(panel, "svg", { class: "room", viewBox, role: "img", "aria-label": "The room in this slot" });
  drawBackground(svg);
  const layer = add(svg, "g");
  const table = add(add(panel, "div", { class: "scroll" }), "table");
  const head = add(add(table, "thead"), "tr");
  add(head, "th", {}, "User");
  add(head, "th", { class: "outcome" }, "Secret, Mbit/s");
  add(head, "th", {}, "Overheard, Mbit/s");
  add(head, "th", {}, data.realQueues ? "Queue, kbit" : "Virtual queue");
  if (data.lateLimit !== null) add(head, "th", {}, "ESR, Mbit/s");
  add(head, "th", { class: "wide" }, data.lateLimit === null ? "ESR, Mbit/s (log\u00a0bar)" : "Late bits");
  if (data.lateLimit === null) add(head, "th", {}, "ESR over guarantee");
  add(head, "th", {}, "Waited, slots");
  const body = add(table, "tbody");
  return (slot) => {
    soFar.textContent = summary(agent, slot);
    drawSlot(layer, agent, slot);
    fillTable(body, agent, slot);
  };
}

// The slots in which something went wrong for one agent.
function eventsOf(agent) {
  const events = [];
  for (let slot = 0; slot < data.slots; slot++) {
    const leaked = users.filter((user) => agent.leaked && agent.leaked[slot][user]);
    const broke = users.filter((user) =>
      agent.brokenFrom ? agent.brokenFrom[user] === slot : !agent.met[slot][user] && (slot === 0 || agent.met[slot - 1][user]));
    for (const user of leaked) events.push({ slot, kind: "event-leak", text: `user ${user} leaked to ${listenerOf(agent, slot, user)}` });
    for (const user of broke) {
      const text = agent.brokenFrom ? `user ${user}'s delay promise broke` : `too many of user ${user}'s bits are late`;
      events.push({ slot, kind: "event-broken", text });
    }
  }
  return events;
}

const shareOf = (slot) => slot / Math.max(data.slots - 1, 1);

// Marks may overlap, so a click goes to the one whose centre is nearest. A browser may move a tap, but not its pointer.
function markEvents(agent, index) {
  const timeline = document.getElementById("timeline");
  add(timeline, "span", { class: "strip-name" }, agent.name);
  add(whose, "option", { value: index }, agent.name);
  const strip = add(timeline, "div", { class: "events", title: agent.name });
  const events = eventsOf(agent);
  for (const { slot, kind, text } of events) {
    const mark = add(strip, "div", { class: kind, title: `${agent.name}, slot ${slot + 1}: ${text}` });
    mark.style.left = `${100 * shareOf(slot)}%`;
  }
  let pointerX = 0;
  strip.addEventListener("pointerdown", (event) => (pointerX = event.clientX));
  strip.addEventListener("click", (event) => {
    const { left, width } = strip.getBoundingClientRect();
    const mark = event.target.getBoundingClientRect();
    const x = event.isTrusted ? pointerX : event.clientX || mark.left + mark.width / 2;
    const distance = (each) => Math.abs(left + width * shareOf(each.slot) - x);
    if (events.length) stepTo(events.reduce((best, each) => (distance(each) < distance(best) ? each : best)).slot);
  });
  return events;
}

const whose = document.getElementById("whose");
const eventsByAgent = data.agents.map(markEvents);
const isChosen = (index) => whose.value === "" || Number(whose.value) === index;
const eventSlots = () => eventsByAgent.filter((_, index) => isChosen(index)).flat().map((each) => each.slot).sort((a, b) => a - b);

function whatHappened(slot) {
  const byAgent = eventsByAgent.map((events, index) => {
    const texts = events.filter((each) => isChosen(index) && each.slot === slot).map((each) => each.text);
    return texts.length ? `${data.agents[index].name}: ${texts.join(", ")}` : "";
  });
  return byAgent.filter(Boolean).join("; ");
}

const panels = data.agents.map(addPanel);
const slider = document.getElementById("slider"), button = document.getElementById("play");
let timer = null;
// Where each button leads from a slot, or undefined if there is no such slot.
const targets = {
  "previous-event": (slot) => eventSlots().findLast((each) => each < slot),
  "previous-slot": (slot) => (slot > 0 ? slot - 1 : undefined),
  "next-slot": (slot) => (slot < data.slots - 1 ? slot + 1 : undefined),
  "next-event": (slot) => eventSlots().find((each) => each > slot),
};

function show(wanted) {
  const slot = Math.min(Math.max(wanted, 0), data.slots - 1);
  slider.value = slot;
  document.getElementById("slot").textContent = `Slot ${slot + 1} of ${data.slots}`;
  document.getElementById("event").textContent = whatHappened(slot);
  for (const update of panels) update(slot);
  for (const [id, target] of Object.entries(targets)) document.getElementById(id).disabled = target(slot) === undefined;
  if (slot === data.slots - 1) pause();
}

function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
  noteInAddress();
}

// Only when it rests, since browsers limit how often the address may change.
function noteInAddress() {
  history.replaceState(null, "", `#slot=${slider.valueAsNumber + 1}`);
}

const slotInAddress = () => Number(location.hash.match(/\d+/)?.[0] ?? 1) - 1;

function stepTo(slot) {
  show(slot);
  pause();
}

function toggle() {
  if (timer !== null) return pause();
  if (slider.valueAsNumber === data.slots - 1) show(0);
  timer = setInterval(() => show(slider.valueAsNumber + 1), 1000 / SLOTS_PER_SECOND);
  button.textContent = "Pause";
}

slider.addEventListener("input", () => show(slider.valueAsNumber));
slider.addEventListener("change", noteInAddress);
whose.addEventListener("change", () => show(slider.valueAsNumber));
addEventListener("hashchange", () => stepTo(slotInAddress()));
button.addEventListener("click", toggle);
for (const [id, target] of Object.entries(targets)) {
  document.getElementById(id).addEventListener("click", () => stepTo(target(slider.valueAsNumber)));
}
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && !(event.altKey || event.metaKey)) {
    event.preventDefault();  // or a slider that has the focus would move a second time
    stepTo(slider.valueAsNumber + step);
  } else if (event.key === " ") {
    event.preventDefault();  // or a button that has the focus would be pressed too
    toggle();
  }
});
document.addEventListener("keyup", (event) => event.key === " " && event.preventDefault());
show(slotInAddress());
