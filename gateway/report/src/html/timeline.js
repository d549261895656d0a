const COLOURS = { guard: "#d5d9df", scheduled: "#9cc2f2", frame: "#17457f", chosen: "#d9480f" };

// One row for each port with a gate list. Only the rows in sight are drawn. Their names get
// `LABELS` pixels.
function timeline({ links, streams, cycle_ns: cycle }, LABELS = 270) {
  const ROW = 20, AXIS = 24, ROWS_SHOWN = 24, CLOSEST_NS = 1000;
  const frames = links.map(() => []);
  for (const stream of streams)
    for (const [link, start, busy] of stream.hops) frames[link].push({ stream, start, busy });
  const gated = links.map((_, index) => index).filter(index => links[index].entries.length);
  let rows = gated, chosen = null, from = 0, span = cycle;

  const canvas = html("canvas", { style: "position: sticky; top: 0" }), spacer = html("div", {});
  const pane = html("div", { style: "overflow-y: auto" }, canvas, spacer);
  const readout = html("p", {}, "\u00a0");
  const perPixel = () => span / (canvas.clientWidth - LABELS);
  const timeAt = event => from + (event.offsetX - LABELS) * perPixel();

  function draw() {
    const height = AXIS + ROW * Math.min(rows.length, ROWS_SHOWN), width = canvas.clientWidth;
    pane.style.height = canvas.style.height = `${height}px`;
    spacer.style.height = `${AXIS + ROW * rows.length - height}px`;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d"), scale = perPixel(), x = at => LABELS + (at - from) / scale;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    const recurring = (start, length, every, y, thickness, colour) => {
      pen.fillStyle = colour;
      for (let at = start + every * Math.ceil((from - start - length) / every); at < from + span; at += every) {
        const left = Math.max(x(at), LABELS);
        pen.fillRect(left, y, Math.max(x(at + length) - left - (thickness < ROW / 2 ? 1 : 0), 1), thickness);
      }
    };
    for (const at of ticks(from, from + span * 0.95, Math.min((width - LABELS) / 80, 8))) {
      pen.fillStyle = "#eceff3";
      pen.fillRect(x(at), 0, 1, height);
      pen.fillStyle = "#66707e";
      pen.fillText(time(at, 8), x(at) + 4, 14);
    }
    const first = Math.round(pane.scrollTop / ROW);
    rows.slice(first, first + ROWS_SHOWN).forEach((index, row) => {
      const link = links[index], y = AXIS + row * ROW;
      pen.fillStyle = "#1c2430";
      pen.fillText(link.label ?? `${link.from} → ${link.to}`, 0, y + 13, LABELS - 10);
      for (const [start, length, gate] of link.entries)
        if (gate !== "open") recurring(start, length, link.cycle_ns, y + 1, ROW - 3, COLOURS[gate]);
      for (const { stream, start, busy } of frames[index])
        recurring(start, busy, stream.every_ns, y + 5, ROW - 11, stream === chosen ? COLOURS.chosen : COLOURS.frame);
    });
  }

  function look(newFrom, newSpan) {
    span = Math.min(Math.max(newSpan, CLOSEST_NS), cycle);
    from = Math.min(Math.max(newFrom, 0), 2 * cycle - span);
    draw();
  }
  const zoom = (factor, about = from + span / 2) => look(about - (about - from) * factor, span * factor);

  pane.onscroll = draw;
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(pane);
  canvas.addEventListener("wheel", event => {
    if (event.offsetX < LABELS) return;
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(event));
  }, { passive: false });
  canvas.onpointermove = event => {
    if (event.buttons) return look(from - event.movementX * perPixel(), span);
    const index = rows[Math.round(pane.scrollTop / ROW) + Math.floor((event.offsetY - AXIS) / ROW)];
    const at = timeAt(event) + perPixel();
    const into = ({ stream, start }) => ((at - start) % stream.every_ns + stream.every_ns) % stream.every_ns;
    const frame = frames[index]?.find(frame => into(frame) < frame.busy + 2 * perPixel());
    readout.textContent = frame
      ? `${frame.stream.name}: ${time(frame.busy)} from ${time(frame.start, 8)}, every ${time(frame.stream.every_ns)}`
      : "\u00a0";
  };

  const button = (label, onclick) => Object.assign(html("button", {}, label), { onclick });
  const key = (colour, label) => [html("span", { class: "key", style: `background: ${colour}` }), label];
  const controls = html("p", {},
    button("Zoom in", () => zoom(0.5)), button("Zoom out", () => zoom(2)), button("Whole cycle", () => look(0, cycle)),
    key(COLOURS.guard, "guard band"), key(COLOURS.scheduled, "window"), key(COLOURS.frame, "frame"));
  return {
    element: html("div", {}, controls, pane, readout),
    show(stream) {
      chosen = stream;
      rows = stream ? stream.hops.map(([link]) => link) : gated;
      if (stream) look(stream.offset_ns - stream.worst_transit_ns / 2, 2.5 * stream.worst_transit_ns);
      else look(0, cycle);
    },
  };
}
