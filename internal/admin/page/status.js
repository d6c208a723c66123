// Whatever comes from the proxy is put in the page as text nodes, never as markup.
import { SLOTS, TREND_LENGTH, drawSlots, drawTrend, shardColour, slotAt } from "./charts.js";

const POLL_MS = 1000;
const PATIENCE_MS = 10000;
const LISTED = 4;
// A slot is ringed if it has this much of all key use.
const HOT_SHARE = 0.01;
const NONE = "–";

const byId = (id) => document.getElementById(id);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const trends = { requests: [], errors: [], latency: [], clients: [] };
let shown, pointedSlot;
let token = "";

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const cell = (...children) => element("td", "", ...children);
const numberCell = (text) => element("td", "number", text);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const amount = (n) => n?.toLocaleString("en", { maximumFractionDigits: n < 10 ? 1 : 0 }) ?? NONE;
const abridge = (items) => items.slice(0, LISTED).join(", ") + (items.length > LISTED ? `, and ${items.length - LISTED} more` : "");

function duration(seconds) {
  if (!seconds) return NONE;
  if (seconds < 1e-3) return `${Math.round(seconds * 1e6)} µs`;
  return seconds < 1 ? `${amount(seconds * 1e3)} ms` : `${amount(seconds)} s`;
}

function swatch(shard) {
  const made = element("span", "swatch");
  made.style.background = shardColour(shard);
  return made;
}

function shareCell(part, whole, shard) {
  if (!whole) return cell(NONE);
  const fill = element("span", "");
  fill.style.width = `${(100 * part) / whole}%`;
  fill.style.background = shardColour(shard);
  return cell(element("span", "bar", fill), `${amount((100 * part) / whole)}%`);
}

// percentile99 interpolates within a bucket, as Prometheus does.
function percentile99(buckets, bounds) {
  let rank = 0.99 * sum(buckets);
  if (!rank) return 0;
  for (const [i, bound] of bounds.entries()) {
    const lower = bounds[i - 1] ?? 0;
    if (rank <= buckets[i]) return lower + ((bound - lower) * rank) / buckets[i];
    rank -= buckets[i];
  }
  return bounds.at(-1);
}

// rates compares the counters that pick finds in two statuses. It is empty after a restart.
function rates(status, previous, pick) {
  const now = pick(status);
  const before = previous && pick(previous);
  if (!now || !before || status.seconds <= previous.seconds || now.commands < before.commands) return {};
  const elapsed = status.seconds - previous.seconds;
  return {
    requests: (now.commands - before.commands) / elapsed,
    errors: (now.errors - before.errors) / elapsed,
    latency: percentile99(now.buckets.map((count, i) => count - before.buckets[i]), status.bounds),
  };
}

// slotsOf gives each slot's shard, or -1, and its load.
function slotsOf({ topology, slotLoad }) {
  const owners = new Int16Array(SLOTS).fill(-1);
  topology.shards.forEach((shard, i) => shard.slots.forEach(([first, last]) => owners.fill(i, first, last + 1)));
  const load = slotLoad ?? [];
  const masterOf = (slot) => topology.shards[owners[slot]]?.master.address ?? "no master";
  return { owners, load, total: sum(load), masterOf };
}

function showState(text, look, alert) {
  byId("state").textContent = text;
  byId("state").className = `badge ${look}`;
  byId("alert").textContent = alert;
  byId("alert").hidden = !alert;
}

function showHeader({ version, unready, topology }, { owners }) {
  const { shards, spare, server, error } = topology;
  const unserved = owners.filter((shard) => shard < 0 || shards[shard].master.health === "failed").length;
  const problems = [unready, error, shards.length && unserved && `${plural(unserved, "slot")} without a working master`].filter(Boolean);
  if (unready) showState("not ready", "failed", problems.join(" · "));
  else showState("ready", problems.length ? "unfit" : "ok", problems.join(" · "));
  const nodes = sum(shards.map((shard) => 1 + shard.replicas.length)) + spare.length;
  const cluster = [server, plural(shards.length, "shard"), plural(nodes, "node"), `map confirmed ${Math.round(topology.age_seconds)} s ago`];
  byId("summary").textContent = [version, ...(shards.length ? cluster : [])].join(" · ");
}

function showTiles(status, previous) {
  const values = { ...rates(status, previous, (s) => s.total), clients: status.clients };
  for (const [name, trend] of Object.entries(trends)) {
    if (values[name] !== undefined && trend.push(values[name]) > TREND_LENGTH) trend.shift();
    byId(name).textContent = (name === "latency" ? duration : amount)(values[name]);
    drawTrend(byId(`${name}-trend`), trend);
  }
}

function showSlots({ topology, hotSlots }, slots) {
  const hot = (hotSlots ?? []).filter((slot) => slots.load[slot] >= HOT_SHARE * slots.total);
  drawSlots(byId("slots"), { ...slots, hot, moving: topology.migrations.map((m) => m.slot) });
  const masters = [...topology.shards.map((shard) => shard.master), ...topology.spare];
  const address = (id) => masters.find((node) => node.id === id)?.address || id.slice(0, 8);
  const moves = topology.migrations.map((m) => `slot ${m.slot} from ${address(m.from)} to ${address(m.to)}`);
  byId("migrations").textContent = moves.length ? `□ Migrating: ${abridge(moves)}` : "";
}

function showPointed() {
  const slots = shown?.slots;
  byId("pointed").textContent =
    slots && pointedSlot !== undefined
      ? `slot ${pointedSlot} · ${slots.masterOf(pointedSlot)} · ${amount(slots.load[pointedSlot])} uses/s`
      : "256 to a row · colour is the shard · stronger is busier · ○ hot";
}

function showNodes(status, previous, { load, total }) {
  const row = (node, role, lead, ...place) => {
    const { requests, errors, latency } = rates(status, previous, (s) => s.nodes[node.address]);
    const made = element("tr", role, cell(lead, node.address || "no address"), cell(node.zone ? `${role} in ${node.zone}` : role),
      cell(element("span", `badge ${node.health}`, node.health)), ...place,
      ...[amount(requests), amount(errors), duration(latency), duration(node.latency_seconds)].map(numberCell));
    made.title = node.id;
    return made;
  };
  byId("nodes").replaceChildren(
    ...status.topology.shards.flatMap((shard, i) => {
      const ranges = shard.slots.map(([first, last]) => (first === last ? first : `${first}–${last}`));
      const used = sum(shard.slots.map(([first, last]) => sum(load.slice(first, last + 1))));
      return [
        row(shard.master, "master", swatch(i), cell(abridge(ranges)), shareCell(used, total, i)),
        ...shard.replicas.map((replica) => row(replica, "replica", "", cell(), cell())),
      ];
    }),
    ...status.topology.spare.map((node) => row(node, "master", swatch(-1), cell("none"), cell())),
  );
}

function showHottest({ sampling, hidden, hotKeys, hotSlots }, { owners, load, total, masterOf }) {
  byId("hot-keys").replaceChildren(...(hotKeys ?? []).map(({ name, slot, rate }) => {
    const key = element("td", "key", swatch(owners[slot]), name);
    key.title = name;
    return element("tr", "", key, numberCell(slot), numberCell(amount(rate)));
  }));
  byId("hot-slots").replaceChildren(...(hotSlots ?? []).map((slot) =>
    element("tr", "", cell(swatch(owners[slot]), slot), cell(masterOf(slot)), shareCell(load[slot], total, owners[slot]), numberCell(amount(load[slot])))));

  const empty = !sampling ? "Sampling is off (observe.hot_keys)." : total ? "" : "No key has been used lately.";
  const reasons = {
    token: token ? "That is not the token." : "Key names need the token.",
    remote: "Key names are shown only on the proxy's own host, unless observe.token is set.",
  };
  byId("keys-note").textContent = (sampling && reasons[hidden]) || empty;
  byId("slots-note").textContent = empty;
  byId("unlock").hidden = !sampling || hidden !== "token";
}

// A header holds bytes, so a token goes as its UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

async function poll() {
  try {
    const headers = token ? { Authorization: `Bearer ${asBytes(token)}` } : {};
    const response = await fetch("page/status.json", { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const status = await response.json();
    const previous = shown?.status;
    const slots = slotsOf(status);
    shown = { status, slots };
    showHeader(status, slots);
    showTiles(status, previous);
    showSlots(status, slots);
    showPointed();
    showNodes(status, previous, slots);
    showHottest(status, slots);
  } catch (error) {
    showState("unreachable", "failed", `The proxy does not answer (${error.message}). The figures below are the last that it gave.`);
  }
  // A hidden tab gets no frames, so it leaves the proxy and the nodes alone.
  setTimeout(() => requestAnimationFrame(poll), POLL_MS);
}

byId("slots").addEventListener("pointermove", (event) => {
  pointedSlot = slotAt(event.target, event);
  showPointed();
});
byId("slots").addEventListener("pointerleave", () => {
  pointedSlot = undefined;
  showPointed();
});
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value;
});
poll();
