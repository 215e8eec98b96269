const shareColour = (share) => (share === null ? "#ccc" : d3.interpolateRdYlBu(1 - share));

// The network on a canvas. `onPoint` is told of the node under the pointer, and whether it was clicked.
function liveMap(map, titleOf, onPoint) {
  const canvas = document.getElementById("map"), pen = canvas.getContext("2d");
  const nodes = d3.range(map.labels.length), { first, second, width: widths, way } = map.ties;
  const tiesByWidth = d3.nest().key((tie) => widths[tie]).entries(d3.range(first.length));
  const dot = Math.max(1.5, Math.min(6, 80 / Math.sqrt(nodes.length)));
  const zoom = d3.zoom().scaleExtent([0.5, 200]).on("zoom", later);
  let state, width, height, home, xs, ys, radii, waiting = false;

  function fit() {
    ({ clientWidth: width, clientHeight: height } = canvas);
    const [left, right] = d3.extent(map.x), [low, high] = d3.extent(map.y);
    const scale = Math.min((width - 50) / (right - left || 1), (height - 50) / (high - low || 1));
    home = (node) => [width / 2 + scale * (map.x[node] - (left + right) / 2), height / 2 - scale * (map.y[node] - (low + high) / 2)];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
  }

  function drawTies(ties, colour, lineWidth) {
    const length = (tie) => Math.hypot(xs[second[tie]] - xs[first[tie]], ys[second[tie]] - ys[first[tie]]);
    pen.strokeStyle = pen.fillStyle = colour;
    pen.lineWidth = lineWidth;
    for (const tie of ties) {
      const [x0, y0, x1, y1] = [xs[first[tie]], ys[first[tie]], xs[second[tie]], ys[second[tie]]];
      if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > width || Math.max(y0, y1) < 0 || Math.min(y0, y1) > height) continue;
      pen.beginPath();
      pen.moveTo(x0, y0);
      pen.lineTo(x1, y1);
      pen.stroke();
      if (!way[tie] || length(tie) < 24) continue;
      const size = way[tie] * Math.min(7, 3 + 2 * lineWidth) / length(tie);
      const [x, y, along, up] = [(x0 + x1) / 2, (y0 + y1) / 2, size * (x1 - x0), size * (y1 - y0)];
      pen.beginPath();
      pen.moveTo(x + along, y + up);
      pen.lineTo(x - along - 0.6 * up, y - up + 0.6 * along);
      pen.lineTo(x - along + 0.6 * up, y - up - 0.6 * along);
      pen.fill();
    }
  }

  function drawNode(node, colour, lineWidth) {
    pen.beginPath();
    pen.arc(xs[node], ys[node], radii[node], 0, 2 * Math.PI);
    pen.fillStyle = shareColour(state.shares[node]);
    pen.fill();
    pen.strokeStyle = colour;
    pen.lineWidth = lineWidth;
    pen.stroke();
  }

  function drawName(node) {
    const words = [titleOf(node).slice(0, 40), xs[node] + radii[node] + 3, ys[node] + 4];
    Object.assign(pen, { font: "12px system-ui, sans-serif", strokeStyle: "white", fillStyle: "#1c1c1c", lineWidth: 3, lineJoin: "round" });
    pen.strokeText(...words);
    pen.fillText(...words);
  }

  function draw() {
    if (!state || !canvas.clientWidth) return;
    if (canvas.clientWidth !== width || canvas.clientHeight !== height) fit();
    const view = d3.zoomTransform(canvas), growth = Math.min(Math.sqrt(view.k), 3), { amounts, marked } = state;
    const places = nodes.map((node) => view.apply(home(node)));
    // No node is huge, and together they leave most of the canvas clear.
    const area = Math.min(600 / d3.max(amounts), (0.03 * width * height) / d3.sum(amounts));
    [xs, ys] = d3.transpose(places);
    radii = amounts.map((amount) => growth * Math.max(0.75 * dot, amount ? Math.sqrt((amount * area) / Math.PI) : 0));
    pen.clearRect(0, 0, width, height);
    const line = Math.min(1, growth * Math.max(0.15, 20 / Math.sqrt(first.length + 1)));
    for (const { key, values } of tiesByWidth) drawTies(values, "#b8b8b8", line * key);
    const seen = nodes.filter((node) => xs[node] > -30 && xs[node] < width + 30 && ys[node] > -30 && ys[node] < height + 30);
    for (const node of seen.sort((one, other) => radii[one] - radii[other])) drawNode(node, "#444", 0.4);
    if (seen.length <= 60) seen.forEach(drawName);
    if (marked === null) return;
    drawTies(d3.range(first.length).filter((tie) => first[tie] === marked || second[tie] === marked), "#333", 1);
    drawNode(marked, "black", 2.5);
    drawName(marked);
  }

  function later() {
    if (!waiting) requestAnimationFrame(() => { waiting = false; draw(); });
    waiting = true;
  }

  function under() {
    const [x, y] = d3.mouse(canvas), away = nodes.map((node) => Math.hypot(xs[node] - x, ys[node] - y));
    const near = nodes.filter((node) => away[node] < radii[node] + 8);
    return near.length ? near[d3.scan(near, (one, other) => away[one] - away[other])] : null;
  }

  const surface = d3.select(canvas).call(zoom);
  surface.on("mousemove", () => xs && onPoint(under(), false)).on("click", () => xs && onPoint(under(), true));
  d3.selectAll("#zoom button").on("click", function () {
    +this.value ? zoom.scaleBy(surface, +this.value) : zoom.transform(surface, d3.zoomIdentity);
  });
  d3.select("#scale").style("background", `linear-gradient(to right, ${d3.quantize(shareColour, 11)})`);
  window.addEventListener("resize", later);

  return {
    show(shown) { state = shown; draw(); },
    goTo(node) {
      const [x, y] = home(node), scale = Math.max(d3.zoomTransform(canvas).k, Math.sqrt(nodes.length) / 6);
      zoom.transform(surface, d3.zoomIdentity.translate(width / 2, height / 2).scale(scale).translate(-x, -y));
    },
  };
}
