function appendTable(holder, kind, header, rows) {
  const table = holder.append("table").attr("class", kind);
  if (header) table.append("thead").append("tr").selectAll("th").data(header).enter().append("th").text(String);
  const body = table.append("tbody").selectAll("tr").data(rows).enter().append("tr");
  body.selectAll("td").data((row) => row).enter().append("td").text(String);
  return body;
}

// Keeps what was chosen, if it is still on offer.
function offer(id, options) {
  const select = document.getElementById(id), chosen = select.value;
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value, false, value === chosen)));
}

// Each case's recorded shares, as a function of the policy, the measure, the node and the frame.
function reels(data, frames) {
  const nodes = data.map.labels.length, { measures, whole } = data.film;
  let start = 0;
  return data.film.steps.map((steps, place) => {
    const reel = frames.subarray(start, (start += data.charts[place].series.length * measures.length * nodes * steps.length));
    for (let at = 1; at < reel.length; at++) reel[at] += reel[at - 1];
    return (policy, measure, node, frame) => {
      const byte = reel[((policy * measures.length + measure) * nodes + node) * steps.length + frame];
      return byte > whole ? null : byte / whole;
    };
  });
}

// Returns the function that shows a case.
function livePlaces(data, frames) {
  const policy = document.getElementById("policy"), showNetwork = data.map && liveNetwork(data, frames);
  let chosen;

  function show(place) {
    chosen = place;
    offer("policy", data.charts[chosen].series.map((one) => [one.policy, one.policy]));
    const rows = data.tops[chosen][policy.selectedIndex], top = d3.select("#top").text("");
    if (rows && rows.length) appendTable(top, "top", Object.keys(rows[0]), rows.map(Object.values));
    else top.text(rows ? "No node gets anything." : "The allocations could not be read.");
    if (showNetwork) showNetwork(chosen, policy.selectedIndex);
  }

  policy.addEventListener("change", () => show(chosen));
  return show;
}

function liveNetwork(data, frames) {
  const { map, film } = data, nodes = d3.range(map.labels.length), recorded = film && reels(data, frames);
  const [size, colour, slider, find] = ["size", "colour", "step", "find"].map((id) => document.getElementById(id));
  const named = (node) => map.names && map.names[node] && map.names[node] !== map.labels[node];
  const titleOf = (node) => (named(node) ? `${map.names[node]} (${map.labels[node]})` : map.labels[node]);
  let chosen, policy, kept = null, pointed = null, timer = null;
  const canvas = liveMap(map, titleOf, (node, isClick) => {
    if (isClick) kept = node;
    if (isClick || node !== pointed) { pointed = node; draw(); }
  });
  const steps = () => (film ? film.steps[chosen] : []);
  const share = (place, node) => (colour.value === "final"
    ? map.cases[chosen].policies[place].exposure[node]
    : recorded[chosen](place, film.measures.indexOf(colour.value), node, +slider.value));

  function describe(node) {
    const panel = d3.select("#node").text(""), decimals = colour.value === "final" ? 3 : 2;
    panel.append("h3").text(titleOf(node));
    const facts = map.attributes.map(([name, values]) => [name, values[node]]).filter(([, value]) => value);
    appendTable(panel, "facts", null, [["degree", map.degree[node]], ...facts]);
    const rows = map.cases[chosen].policies.map((layers, place) => {
      const amount = layers[size.value][node], value = share(place, node);
      return [data.charts[chosen].series[place].policy, amount === null ? "" : amountText(amount), value === null ? "" : value.toFixed(decimals)];
    });
    const measure = colour.value === "final" ? "exposure" : colour.value.split("_").pop();
    appendTable(panel, "amounts", ["policy", "amount", measure], rows).classed("chosen", (_, place) => place === policy);
  }

  function draw() {
    const marked = pointed ?? kept;
    document.getElementById("film").hidden = colour.value === "final";
    d3.select("#moment").text(steps().length ? `step ${steps()[slider.value]}` : "");
    canvas.show({ amounts: map.cases[chosen].policies[policy][size.value], shares: nodes.map((node) => share(policy, node)), marked });
    if (marked !== null) describe(marked);
  }

  function keep(node) {
    [kept, pointed] = [node, null];
    draw();
    canvas.goTo(node);
  }

  function search() {
    const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
    const wanted = plain(find.value), holder = d3.select("#found").text("");
    if (!wanted) return;
    // The very id, then a whole id or name, then those that begin so.
    const distance = (node) => (map.labels[node] === find.value ? 0
      : [map.labels[node], named(node) ? map.names[node] : ""].map(plain).includes(wanted) ? 1
        : plain(titleOf(node)).startsWith(wanted) ? 2 : 3);
    const found = nodes.filter((node) => plain(titleOf(node)).includes(wanted))
      .map((node) => [distance(node), node]).sort(([one], [other]) => one - other).map(([, node]) => node);
    holder.selectAll("button").data(found.slice(0, 8)).enter().append("button").attr("type", "button").text(titleOf).on("click", keep);
    holder.append("span").attr("class", "hint").text(found.length > 8 ? `and ${found.length - 8} more` : found.length ? "" : "No node that is shown has that name.");
    if (found.length) keep(found[0]);
  }

  function play(on) {
    clearInterval(timer);
    d3.select("#play").text(on ? "stop" : "play");
    if (on && slider.value === slider.max) slider.value = 0;
    timer = on && setInterval(() => { slider.stepUp(); draw(); if (slider.value === slider.max) play(false); }, 150);
  }

  for (const control of [size, colour]) control.addEventListener("change", draw);
  slider.addEventListener("input", draw);
  find.addEventListener("input", search);
  d3.select("#play").on("click", () => play(!timer));
  d3.select("#map").on("mouseleave", () => { pointed = null; draw(); });

  return (place, policyPlace) => {
    const isMapped = place < map.cases.length, isNew = place !== chosen;
    d3.selectAll(".on-map").property("hidden", !isMapped);
    if (!isMapped) return play(false);
    [chosen, policy] = [place, policyPlace];
    if (isNew) slider.value = slider.max = Math.max(steps().length - 1, 0);
    const measures = steps().length ? film.measures.map((name) => [name, `${name.replace("_", " ")}, step by step`]) : [];
    offer("size", Object.entries(map.cases[chosen].sizes));
    offer("colour", [...measures, ["final", "final exposure"]]);
    draw();
  };
}
