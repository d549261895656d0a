const switches = data.nodes.filter(node => node.switch).length;
heading(data.name, `Gateways and stations: ${data.nodes.length - switches}. Switches: ${switches}. ` +
  `Streams: ${data.streams.length}. Flows: ${data.flows.length}. Gate cycle: ${time(data.cycle_ns)}.`);

const views = [topology(data), timeline(data)];
const listeners = ({ listeners: all }) =>
  html("span", { title: all.join(", ") }, all.length > 2 ? `${all.length} listeners` : all.join(", "));
const promise = {
  "Worst latency": row => time(row.worst_latency_ns),
  "Deadline": row => time(row.deadline_ns),
  "Of deadline": row => row.deadline_ns ? share(row.worst_latency_ns / row.deadline_ns) : "",
};

section("Topology", "Squares are switches. Plane a is blue, plane b green, and a cable for both grey.", views[0].element);
if (data.streams.length) {
  section("Streams", "Choose one to see its route and its windows. Latency includes the wait for a slot, and transit does not.",
    table(data.streams, {
      "Stream": row => row.name, "From": row => row.talker, "To": listeners,
      "Cycle": row => time(row.cycle_ns), "Slots every": row => time(row.every_ns),
      "Worst transit": row => time(row.worst_transit_ns), ...promise,
    }, stream => views.forEach(view => view.show(stream))));
  section("Gates", "Scroll on the timeline to zoom, and drag to move. Other traffic has the white.", views[1].element);
}
if (data.flows.length)
  section("Flows", "Only shaped classes are promised a latency.", table(data.flows, {
    "Flow": row => row.name, "Class": row => row.class, "From": row => row.talker, "To": listeners,
    "Rate": row => rate(row.rate), ...promise,
  }));
section("Links", "Reserved time is shut to other traffic. Used time is what frames take when every slot is full.",
  table(data.links.toSorted((a, b) => b.reserved - a.reserved), {
    "From": row => row.from, "To": row => row.to, "Speed": row => rate(row.speed),
    "Gate entries": row => row.gate_entries, "Reserved": row => share(row.reserved), "Used": row => share(row.used),
  }));
