async function unpacked(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function start() {
  const data = await (await unpacked("data")).json();
  const frames = data.film && new Uint8Array(await (await unpacked("frames")).arrayBuffer());
  document.body.classList.add("scripted");
  const showCurves = liveChart(), showPlaces = livePlaces(data, frames);
  const chooser = document.getElementById("case");

  function show() {
    const chosen = chooser ? chooser.selectedIndex : 0;
    for (const section of document.querySelectorAll("[data-case]")) {
      section.classList.toggle("away", +section.dataset.case !== chosen);
    }
    showCurves(data.charts[chosen]);
    showPlaces(chosen);
  }

  if (chooser) chooser.addEventListener("change", show);
  show();
}

// A browser that cannot unpack the data keeps the still pictures.
if (window.DecompressionStream) start();
