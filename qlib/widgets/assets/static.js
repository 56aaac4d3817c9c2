// Connects the native controls on a page of the book to the frames stored with them. It follows view.js.

const plotlyAddress = new URL("plotly.min.js", document.currentScript.src).href;

for (const widget of document.querySelectorAll(".qlib-explore")) {
  const entries = JSON.parse(widget.querySelector("script").textContent);
  const view = new View(widget.querySelector(".qlib-view"), () => loadPlotlyFrom(async () => plotlyAddress));
  const update = () => {
    let index = 0;
    for (const control of widget.querySelectorAll(".qlib-control")) {
      const field = control.querySelector("input, select");
      const options = control.querySelectorAll("li, option");
      index = index * options.length + Number(field.value);
      if (field.type === "range") {
        control.querySelector("output").textContent = options[field.value].textContent;
        field.setAttribute("aria-valuetext", options[field.value].textContent);
      }
    }
    view.show(entries, index);
  };
  widget.addEventListener("input", update);
  window.addEventListener("pageshow", update); // going back restores the controls without an input event
  update();
}
