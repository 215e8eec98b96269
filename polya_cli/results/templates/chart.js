const DASHES = { solid: [], dash: [4, 2], dashdot: [6, 2, 1, 2] };
const rateText = (value) => (value && Math.abs(value) < 1e-4 ? value.toExponential(1) : value.toFixed(4));
const amountText = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 });

// Returns the function that shows a case.
function liveChart() {
  const svg = d3.select("#chart"), buttons = d3.selectAll("#measures button");
  const inset = { top: 10, right: 12, bottom: 38, left: 62 }, hidden = new Set();
  let chart, span, measure = "infection_rate";

  // Each policy's own line, and then those beside them. A line shows unless one of its `keys` is hidden.
  function lines() {
    const isRate = measure === "infection_rate";
    const own = chart.series.filter((one) => one[measure]).map((one) => ({
      name: one.policy, keys: [`policy ${one.policy}`], values: one[measure], margin: isRate && one.margin,
      colour: one.colour, dashes: DASHES[one.dash], width: 2,
    }));
    const kinds = (isRate ? chart.companions : []).map((kind) => ({ ...kind, keys: [kind.name], colour: "#555", width: 1.2 }));
    const beside = kinds.flatMap((kind, place) => chart.series.slice(0, kind.common ? 1 : undefined).map((one) => ({
      ...kind, values: one.companions[place],
      ...(kind.common ? {} : { keys: [kind.name, `policy ${one.policy}`], colour: one.colour }),
    }))).filter((line) => line.values);
    return { own, kinds, shown: [...beside, ...own].filter((line) => !line.keys.some((key) => hidden.has(key))) };
  }

  const stroked = (selection) => selection.attr("fill", "none").attr("stroke", (line) => line.colour)
    .attr("stroke-width", (line) => line.width)
    .attr("stroke-dasharray", (line) => line.dashes.map((length) => length * line.width).join(" ") || null);

  function drawLegend(own, kinds) {
    const legend = d3.select("#legend").text("");
    legend.append("div").attr("class", "hint");
    const rows = legend.selectAll("button").data([...own, ...kinds]).enter().append("button").attr("type", "button");
    stroked(rows.append("svg").attr("width", 34).attr("height", 10).append("path").attr("d", "M0,5H34"));
    rows.append("bdi").text((line) => line.name);
    rows.append("span").attr("class", "value");
    rows.on("click", (line) => { hidden.delete(line.keys[0]) || hidden.add(line.keys[0]); draw(); });
    rows.on("dblclick", (line) => {
      const others = own.filter((other) => other !== line).map((other) => other.keys[0]);
      const isAlone = others.every((key) => hidden.has(key));
      hidden.clear();
      if (!isAlone && line.values) others.forEach((key) => hidden.add(key));
      draw();
    });
  }

  function showValues(place) {
    const text = measure === "spent" ? amountText : rateText;
    d3.select("#legend .hint").text(`at step ${chart.steps[place]}`);
    d3.selectAll("#legend button").attr("aria-pressed", (line) => !hidden.has(line.keys[0])).select(".value")
      .text((line) => (line.values && line.values[place] !== null ? text(line.values[place]) : ""));
  }

  function drawAxes(x, y, width, height) {
    const steps = x.ticks(width / 90).filter(Number.isInteger);
    svg.append("g").attr("transform", `translate(0,${height - inset.bottom})`).call(d3.axisBottom(x).tickValues(steps).tickFormat(d3.format(",d")));
    svg.append("g").attr("transform", `translate(${inset.left},0)`).call(d3.axisLeft(y).ticks(7, "~g"))
      .selectAll(".tick line").attr("x2", width - inset.left - inset.right).attr("stroke", "#eee");
    svg.append("text").attr("text-anchor", "middle").attr("x", (inset.left + width) / 2).attr("y", height - 4).text("step");
    svg.append("text").attr("text-anchor", "middle").attr("transform", `translate(12,${(height - inset.bottom) / 2}) rotate(-90)`)
      .text(measure === "infection_rate" ? chart.rate : measure);
    for (const [step, words] of chart.changes.filter(([step]) => step >= x.domain()[0] && step <= x.domain()[1])) {
      const mark = svg.append("g").attr("class", "change").attr("transform", `translate(${x(step)},${height - inset.bottom}) rotate(-90)`);
      mark.append("line").attr("x2", height - inset.bottom - inset.top).attr("stroke", "#aaa");
      mark.append("text").attr("x", 4).attr("y", 13).attr("fill", "#595959").text(words);
    }
  }

  function draw() {
    const { width, height } = svg.text("").node().getBoundingClientRect(), { shown } = lines(), { steps } = chart;
    if (!width) return;
    const places = d3.range(span[0], span[1] + 1);
    const edge = (line, side) => (place) => line.values[place] + (line.margin ? side * line.margin[place] : 0);
    const known = (line) => places.filter((place) => line.values[place] !== null);
    const [low = 0, high = 1] = d3.extent(shown.flatMap((line) => [-1, 1].flatMap((side) => known(line).map(edge(line, side)))));
    const room = high - low > 1e-6 * high ? (high - low) / 30 : high / 20 || 0.05;
    const x = d3.scaleLinear().domain(span.map((place) => steps[place])).range([inset.left, width - inset.right]);
    const y = d3.scaleLinear().domain([low - room, high + room]).range([height - inset.bottom, inset.top]);
    drawAxes(x, y, width, height);
    const curve = measure === "spent" ? d3.curveStepAfter : d3.curveLinear;
    const band = (line) => d3.area().curve(curve).x((at) => x(steps[at])).y0((at) => y(edge(line, -1)(at))).y1((at) => y(edge(line, 1)(at)));
    svg.append("g").selectAll("path").data(shown.filter((line) => line.margin)).enter().append("path")
      .attr("fill", (line) => line.colour).attr("opacity", 0.18).attr("d", (line) => band(line)(known(line)));
    const paths = stroked(svg.append("g").selectAll("path").data(shown).enter().append("path").attr("class", "line"))
      .attr("d", (line) => band({ values: line.values }).lineY1()(known(line)));
    if (places.length === 1) paths.attr("stroke-linecap", "round").attr("stroke-width", 8).attr("stroke-dasharray", null);

    const rule = svg.append("line").attr("y1", inset.top).attr("y2", height - inset.bottom);
    const nearest = (left) => span[0] + d3.scan(places, (one, other) => Math.abs(x(steps[one]) - left) - Math.abs(x(steps[other]) - left));
    const brush = d3.brushX().extent([[inset.left, inset.top], [width - inset.right, height - inset.bottom]]).on("end", () => {
      const chosen = d3.event.selection && d3.event.selection.map(nearest);
      if (chosen && chosen[0] < chosen[1]) span = chosen;
      if (chosen) draw();
    });
    // Fingers read values, and still scroll the page.
    svg.append("g").call(brush).on("touchstart.brush", null).style("touch-action", "pan-y");
    svg.on("pointermove pointerdown", () => {
      const place = nearest(d3.mouse(svg.node())[0]);
      rule.attr("stroke", "#777").attr("x1", x(steps[place])).attr("x2", x(steps[place]));
      showValues(place);
    });
    showValues(span[1]);
  }

  function show(shown) {
    chart = shown;
    span = [0, chart.steps.length - 1];
    const has = (name) => chart.series.some((one) => one[name]);
    if (!has(measure)) measure = "infection_rate";
    buttons.each(function () {
      this.hidden = !has(this.value);
      this.setAttribute("aria-pressed", this.value === measure);
      if (this.value === measure) d3.select("#meaning").text(this.title);
    });
    const { own, kinds } = lines();
    drawLegend(own, kinds);
    draw();
  }

  buttons.on("click", function () { measure = this.value; show(chart); });
  svg.on("dblclick", () => show(chart));
  window.addEventListener("resize", draw);
  return show;
}
