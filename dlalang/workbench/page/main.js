// Puts the page together.

const VIEWS = { experiments: Experiments, results: Results, algorithms: Algorithms };

function showView() {
  const current = Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "experiments";
  for (const name of Object.keys(VIEWS)) {
    document.getElementById(`${name}-view`).hidden = name !== current;
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  scrollTo(0, 0);
  refreshFiles();
}

addEventListener("unhandledrejection", (event) => { event.preventDefault(); tell(event.reason.message, true); });
addEventListener("hashchange", showView);
addEventListener("focus", refreshFiles);
document.getElementById("folder").textContent = `Folder: ${GIVEN.folder}`;
document.querySelector("#job button").onclick = async () => follow(await ask("stop"));
document.querySelector("#message button").onclick = () => tell("");
document.body.append(make("datalist", { id: "subjects" }, ...[...GIVEN.operations, ...GIVEN.routines].map((name) => new Option(name))));
for (const [name, View] of Object.entries(VIEWS)) new View(document.getElementById(`${name}-view`));
showView();
ask("job").then((status) => status.state === "running" && follow(status));
