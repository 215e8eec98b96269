const cases = JSON.parse(document.getElementById("series").textContent);
const chart = document.getElementById("chart");
const chooser = document.getElementById("case");
const buttons = [...document.querySelectorAll("#measures button")];
let measure = buttons[0].value;

// Plotly reads some tags in a name as markup.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function traces(series) {
  const isRate = measure === "infection_rate";
  const values = series[measure] || (isRate && series.exact_rate);
  if (!values) return [];
  const hidden = (chart.data || []).some((old) => old.legendgroup === series.policy && old.visible === "legendonly");
  const shared = { x: series.step, legendgroup: series.policy, visible: hidden ? "legendonly" : true, mode: "lines" };
  const silent = { ...shared, showlegend: false, hoverinfo: "skip" };
  const drawn = [{
    ...shared, y: values, name: asText(series.policy), mode: values.length > 1 ? "lines" : "markers",
    line: { color: series.colour, dash: series.dash, width: 2 }, hovertemplate: "%{y:.4f}",
  }];
  if (isRate && series.margin) {
    const edge = (sign) => values.map((value, step) => value + sign * series.margin[step]);
    drawn.push({ ...silent, y: edge(-1), line: { width: 0 } });
    drawn.push({ ...silent, y: edge(1), line: { width: 0 }, fill: "tonexty", fillcolor: series.colour + "30" });
  }
  if (isRate && series.exact_rate && series[measure]) {
    drawn.push({ ...silent, y: series.exact_rate, line: { color: "#222", dash: "dot", width: 1 } });
  }
  return drawn;
}

function draw() {
  const chosen = chooser ? chooser.selectedIndex : 0;
  for (const section of document.querySelectorAll("[data-case]")) section.hidden = +section.dataset.case !== chosen;
  for (const button of buttons) button.setAttribute("aria-pressed", button.value === measure);
  const data = cases[chosen].flatMap(traces);
  const exact = data.some((trace) => trace.line.dash === "dot") ? " Dotted lines are exact." : "";
  const meaning = buttons.find((button) => button.value === measure).title + exact;
  document.getElementById("meaning").textContent = data.length ? meaning : "This measure needs trials, and there are none.";
  Plotly.react(chart, data, {
    xaxis: { title: { text: "step" }, zeroline: false },
    yaxis: { title: { text: measure.replace("_", " ") } },
    hovermode: "x unified", hoverdistance: -1, hoverlabel: { namelength: -1 }, showlegend: true, legend: { tracegroupgap: 0 },
    margin: { t: 30, r: 10, b: 50, l: 60 },
  }, { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] });
}

for (const button of buttons) button.addEventListener("click", () => { measure = button.value; draw(); });
if (chooser) chooser.addEventListener("change", draw);
draw();
