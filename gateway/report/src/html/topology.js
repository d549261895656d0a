// Cars stand side by side: plane a above, plane b below, gateways and stations between them.
// Nodes that are in no car stand in columns by their distance from the first of them.
function columnsOf(nodes, links) {
  const column = nodes.map(node => node.car), neighbours = nodes.map(() => []);
  for (const { ends: [from, to] } of links) neighbours[from].push(to);
  const first = 1 + column.reduce((most, car) => Math.max(most, car ?? -1), -1);
  nodes.forEach((_, root) => {
    if (column[root] !== null) return;
    column[root] = first;
    for (const queue = [root]; queue.length;) {
      const node = queue.shift();
      for (const next of neighbours[node].filter(next => column[next] === null)) {
        column[next] = column[node] + 1;
        queue.push(next);
      }
    }
  });
  const columns = [];
  column.forEach((at, node) => (columns[at] ??= []).push(node));
  // A car's nodes come as its gateway, then its switches.
  return columns.map(([gateway, a, b, ...rest], at) =>
    (at >= first ? columns[at] : nodes[b]?.switch ? [a, gateway, ...rest, b] : [a, gateway, b, ...rest])
      .filter(node => node !== undefined));
}

function topology({ nodes, links }) {
  const columns = columnsOf(nodes, links), place = [];
  const step = { x: Math.max(150, Math.min(220, 1100 / columns.length)), y: 70 }, margin = 60;
  const rows = columns.reduce((most, column) => Math.max(most, column.length), 1);
  columns.forEach((column, x) => column.forEach((node, y) => {
    const row = column.length > 1 ? y * (rows - 1) / (column.length - 1) : (rows - 1) / 2;
    place[node] = { x: margin + x * step.x, y: margin + row * step.y, column: x, row: y };
  }));

  const cables = new Map(), key = ({ ends }) => `${Math.min(...ends)} ${Math.max(...ends)}`;
  for (const link of links.filter(({ ends }) => ends[0] < ends[1])) {
    const [a, b] = link.ends.map(node => place[node]);
    // A cable that would run through other nodes bows around them.
    const bowX = a.column === b.column && Math.abs(a.row - b.row) > 1 ? -90 : 0;
    const bowY = Math.abs(a.column - b.column) > 1 ? (a.row === 0 ? -100 : 100) : 0;
    const d = `M${a.x} ${a.y}Q${(a.x + b.x) / 2 + bowX} ${(a.y + b.y) / 2 + bowY} ${b.x} ${b.y}`;
    const title = svg("title", {}, `${link.from} – ${link.to}, ${rate(link.speed)}`);
    cables.set(key(link), svg("path", { d, class: `cable ${link.plane ?? ""}` }, title));
  }
  const shapes = nodes.flatMap((node, index) => {
    const { x, y } = place[index], label = node.name.length > 22 ? `…${node.name.slice(-21)}` : node.name;
    const shape = node.switch ? svg("rect", { x: x - 8, y: y - 8, width: 16, height: 16 }) : svg("circle", { cx: x, cy: y, r: 9 });
    return [filled(shape, { class: "node" }, [svg("title", {}, node.name)]), svg("text", { x: x + 12, y: y + 20 }, label)];
  });
  const size = { width: margin + columns.length * step.x, height: 2 * margin + (rows - 1) * step.y };
  return {
    element: html("div", { class: "scroll" }, svg("svg", size, [...cables.values()], shapes)),
    show(stream) {
      const route = new Set(stream?.hops.map(([link]) => key(links[link])));
      cables.forEach((cable, name) => cable.classList.toggle("chosen", route.has(name)));
    },
  };
}
