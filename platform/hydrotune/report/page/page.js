// Shows the chapter that the reader chooses, and prepares its charts and tables from the top down.

const chooser = document.querySelector("nav select");
const plotlyIsLoaded = loadPlotly().catch((error) => {
  reportError(error);
  for (const figure of document.querySelectorAll("figure")) {
    figure.textContent = "This browser could not load the charts. The folder plots/ has them as images.";
    prepared.add(figure);
  }
});
const prepared = new Set();
let isPreparing = false;

// Prepares one element at a time, so that the page answers the reader meanwhile.
async function prepareVisible() {
  if (isPreparing) return;
  isPreparing = true;
  document.body.ariaBusy = "true";
  await plotlyIsLoaded;
  const isWaiting = (element) => !prepared.has(element) && !element.closest("[hidden]");
  for (let element; (element = [...document.querySelectorAll("figure, .sortable")].find(isWaiting)); ) {
    prepared.add(element);
    await (element.matches("figure") ? drawChart(element) : makeSortable(element)).catch(reportError);
    await new Promise((resume) => setTimeout(resume));
  }
  isPreparing = false;
  document.body.ariaBusy = "false";
}

function showChapter(key) {
  chooser.value = key;
  for (const part of document.querySelectorAll("[data-chapter]")) part.hidden = part.dataset.chapter !== key;
  for (const link of document.querySelectorAll("td a")) link.ariaCurrent = link.hash === `#${key}` ? "true" : null;
  for (const plot of document.querySelectorAll("[data-chapter]:not([hidden]) .js-plotly-plot")) Plotly.Plots.resize(plot);
  prepareVisible();
}

// Shows the chapter that an address names, if it names one.
function followLink(hash) {
  if (![...(chooser?.options ?? [])].some((option) => `#${option.value}` === hash)) return;
  showChapter(hash.slice(1));
  scrollTo(0, 0);
}

chooser?.addEventListener("change", () => {
  history.replaceState(null, "", `#${chooser.value}`);
  showChapter(chooser.value);
});
document.addEventListener("click", (event) => followLink(event.target.closest("a")?.hash));
addEventListener("hashchange", () => followLink(location.hash));
if (chooser) showChapter(chooser.value);
followLink(location.hash);
prepareVisible();
