// Draws the frames of a widget. Followed by live.js in Jupyter, and by static.js in the book.

/** Undo `pack` in frames.py for one frame. The result is a fresh copy, since plotly writes into what it is given. */
function unpack(entries, index) {
  const expand = (value) => {
    if (!Array.isArray(value)) return value;
    const entry = entries[value[0]];
    if (Array.isArray(entry)) return entry.map(expand);
    return Object.fromEntries(Object.entries(entry).map(([key, item]) => [key, expand(item)]));
  };
  return expand(entries.at(-1)[index]);
}

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function isDark() {
  return document.documentElement.dataset.theme === "dark" || document.body.dataset.jpThemeLight === "false";
}

// The palette's ink and blue are too dim on a dark page.
const ON_DARK = { "#22282E": "#E3E7EB", "#0072B2": "#3D9FE0", "#D55E00": "#F07F2E" };

function lighten(value) {
  if (typeof value === "string") return ON_DARK[value] ?? value;
  if (value && typeof value === "object") for (const key of Object.keys(value)) value[key] = lighten(value[key]);
  return value;
}

function template(node) {
  const { color, fontFamily } = getComputedStyle(node);
  const rule = "rgba(128,136,144,0.55)";
  const axis = {
    gridcolor: "rgba(128,136,144,0.16)",
    linecolor: rule,
    zerolinecolor: rule,
    zeroline: false,
    showline: true,
    automargin: true,
    fixedrange: true, // a finger on the chart scrolls the page
    exponentformat: "power",
    minexponent: 4,
    hoverformat: ".4~g",
    title: { standoff: 8, font: { size: 13 } },
    tickfont: { size: 12 },
    ticklabelstandoff: 3,
  };
  return {
    data: { heatmap: [{ colorbar: { outlinewidth: 0, tickfont: axis.tickfont, title: { font: axis.title.font }, exponentformat: "power" } }] },
    layout: {
      font: { color, family: fontFamily, size: 13 },
      colorway: ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A828A"],
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 56, r: 12, t: 30, b: 46 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
      showlegend: true,
      bargap: 0.15,
      dragmode: false,
      xaxis: axis,
      yaxis: axis,
    },
  };
}

/** Label only the powers of ten on a long log axis, where plotly would add a small 2 and 5 to each. */
function thinLogTicks(axis) {
  if (axis?.type !== "log" || !axis.range || axis.dtick || axis.tickvals) return;
  const decades = Math.abs(axis.range[1] - axis.range[0]);
  if (decades < 2) Object.assign(axis, { minorloglabels: "complete", exponentformat: "e" });
  else Object.assign(axis, { dtick: Math.ceil(decades / 7), tickfont: { size: 10 } }); // plotly enlarges powers
}

function describe({ title, data, layout }) {
  const [x, y] = [layout.xaxis, layout.yaxis].map((axis) => axis?.title?.text);
  const names = [...new Set(data.map((trace) => trace.name).filter(Boolean))].join(", ");
  const parts = [title || "Chart", x && y ? `${y} against ${x}` : x || y, names];
  return parts.filter(Boolean).join(": ").replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
}

class View {
  /** `loadPlotly` returns a promise of the library, and is first called when there is a chart to draw. */
  constructor(root, loadPlotly) {
    Object.assign(this, { root, loadPlotly, visible: false, drawing: false, stale: false });
    this.readouts = element("div", "qlib-readouts");
    this.panels = element("div", "qlib-panels");
    this.message = element("p", "qlib-message");
    this.notes = element("p", "qlib-notes");
    for (const spoken of [this.readouts, this.message]) spoken.setAttribute("aria-live", "polite");
    root.append(this.readouts, this.panels, this.notes, this.message);

    const theme = new MutationObserver(() => this.draw());
    theme.observe(document.documentElement, { attributeFilter: ["data-theme"] });
    theme.observe(document.body, { attributeFilter: ["data-jp-theme-light"] });
    const size = new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width !== this.width) this.draw();
      this.width = contentRect.width;
    });
    const sight = new IntersectionObserver(
      (changes) => {
        this.visible = changes.at(-1).isIntersecting;
        if (this.stale) this.draw();
      },
      { rootMargin: "400px" },
    );
    size.observe(root);
    sight.observe(root);
    this.observers = [theme, size, sight];
  }

  /** Show the text at once, and the charts as soon as they are in sight. */
  show(entries, index) {
    const frame = unpack(entries, index);
    this.say(frame.message ?? "");
    if (frame.message) {
      this.countFrame();
      return;
    }
    this.current = () => unpack(entries, index).panels;
    this.readouts.replaceChildren(
      ...frame.readouts.map(([label, value]) => {
        const readout = element("div", "qlib-readout");
        readout.append(element("span", "", label), element("strong", "", value));
        return readout;
      }),
    );
    this.notes.textContent = frame.notes.join(" ");
    this.arrange(frame.panels);
    this.draw();
  }

  say(sentence) {
    this.message.textContent = sentence.charAt(0).toUpperCase() + sentence.slice(1);
    this.root.classList.toggle("qlib-unanswered", sentence !== "");
  }

  arrange(panels) {
    while (this.panels.children.length > panels.length) {
      window.Plotly?.purge(this.panels.lastChild.lastChild);
      this.panels.lastChild.remove();
    }
    panels.forEach((panel, position) => {
      const box = this.panels.children[position] ?? this.panels.appendChild(element("div", "qlib-panel"));
      if (!box.firstChild) box.append(element("p", "qlib-title"), element("div", "qlib-plot"));
      box.firstChild.textContent = panel.title;
      box.lastChild.style.height = `${panel.layout.height ?? 320}px`;
      box.setAttribute("role", "img");
      box.setAttribute("aria-label", describe(panel));
    });
    this.panels.classList.toggle("qlib-titled", panels.some((panel) => panel.title));
  }

  /** Frames that arrive during a drawing are dropped, except for the last. */
  async draw() {
    this.stale = true;
    if (this.drawing || !this.visible || !this.current) return;
    this.drawing = true;
    try {
      const Plotly = await this.loadPlotly();
      while (this.stale) {
        this.stale = false;
        await Promise.all(this.current().map((panel, position) => this.plot(Plotly, panel, position)));
      }
      this.countFrame();
    } catch (error) {
      this.say(`The chart could not be drawn: ${error.message}`);
      throw error;
    } finally {
      this.drawing = false;
    }
  }

  plot(Plotly, panel, position) {
    const node = this.panels.children[position].lastChild;
    Object.assign(panel.layout, { template: template(node), width: node.clientWidth, height: node.clientHeight });
    [panel.layout.xaxis, panel.layout.yaxis].forEach(thinLogTicks);
    for (const trace of panel.data) trace.showlegend ??= Boolean(trace.name);
    if (isDark()) lighten(panel);
    return Plotly.react(node, panel.data, panel.layout, { displayModeBar: false, typesetMath: false });
  }

  /** Lets tests and benchmarks wait for a redraw. */
  countFrame() {
    this.root.dataset.frames = Number(this.root.dataset.frames ?? 0) + 1;
  }

  close() {
    for (const observer of this.observers) observer.disconnect();
    this.arrange([]);
  }
}

/** Load plotly.js once for the page. `address` is an async function, called only if the script is needed. */
function loadPlotlyFrom(address) {
  window.qlibPlotly ??= address().then(
    (src) =>
      new Promise((resolve, reject) => {
        const onload = () => resolve(window.Plotly);
        const onerror = () => reject(new Error("plotly.js did not load."));
        document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
      }),
  );
  window.qlibPlotly.catch(() => delete window.qlibPlotly);
  return window.qlibPlotly;
}
