// The anywidget module that shows the frames a kernel sends. It follows view.js.

// Or JupyterLab takes the arrow keys of a focused menu for moving between cells.
function keepKeys({ target }) {
  if (target.matches(".qlib-explore select")) target.dataset.lmSuppressShortcuts = "true";
}

function render({ model, el }) {
  const address = async () => {
    const library = await model.widget_manager.get_model(model.get("library"));
    return URL.createObjectURL(new Blob([library.get("source")], { type: "text/javascript" }));
  };
  const root = el.appendChild(element("div", "qlib-view"));
  const view = new View(root, () => loadPlotlyFrom(address));
  const show = () => view.show(JSON.parse(model.get("frame").packed), 0);
  model.on("change:frame", show);
  model.on("change:busy", () => root.setAttribute("aria-busy", model.get("busy")));
  show();
  const listener = (event) => keepKeys(event);
  document.addEventListener("focusin", listener);
  return () => {
    document.removeEventListener("focusin", listener);
    view.close();
  };
}

export default { render };
