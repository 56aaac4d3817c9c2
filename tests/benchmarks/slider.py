"""Time from moving a slider to the painted chart, in a real JupyterLab: `explore` against `interact` with matplotlib.

Both draw the same two panels from the same arrays. The moves alternate, so that other load falls on both alike.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.browser.lab import run_all, running_lab
from tests.browser.pages import Visit, chromium_path, wait_until_drawn
from tests.browser.sample_course import write_notebook

MOVES, WARM_UP = 30, 3
SHARED = """
import ipywidgets, matplotlib.pyplot as plt, numpy as np
from qlib import Chart, Slider, explore
n, t, loads = np.arange(30), np.linspace(0, 20, 200), [round(0.5 + 0.01 * step, 2) for step in range(46)]
"""
EXPLORE = """
def ours(load):
    left = Chart(x="n", y="P(N = n)", y_range=(0, 0.5)).bars(n, (1 - load) * load**n)
    return left, Chart(x="t", y="P(wait > t)", y_range=(0, 1)).line(t, load * np.exp((load - 1) * t))
explore(ours, load=Slider(loads, value=0.5))
"""
INTERACT = """
@ipywidgets.interact(load=ipywidgets.SelectionSlider(options=loads))
def peer(load):
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
    left.bar(n, (1 - load) * load**n)
    left.set(xlabel="n", ylabel="P(N = n)", ylim=(0, 0.5))
    right.plot(t, load * np.exp((load - 1) * t))
    right.set(xlabel="t", ylabel="P(wait > t)", ylim=(0, 1))
    plt.show()
"""
TIME_ONE_MOVE = """async widget => {
    const shown = () => widget.querySelector('.qlib-view')?.dataset.frames ?? widget.querySelector('img')?.src;
    const nextPaint = () => new Promise(requestAnimationFrame);
    const before = shown(), started = performance.now();
    widget.querySelector('[role=slider]').dispatchEvent(new KeyboardEvent('keydown', {key: 'ArrowRight'}));
    while (!shown() || shown() === before) {
        if (performance.now() - started > 20000) throw new Error(`${widget.className} did not redraw`);
        await nextPaint();
    }
    await nextPaint();
    return performance.now() - started;
}"""


def main():
    with tempfile.TemporaryDirectory() as folder, running_lab(Path(folder)) as lab, sync_playwright() as playwright:
        write_notebook(lab.workspace / "sliders.ipynb", SHARED, EXPLORE, INTERACT)
        page = Visit(playwright.chromium.launch(executable_path=chromium_path())).page
        page.set_viewport_size({"width": 1366, "height": 1600})
        lab.open(page, "sliders.ipynb")
        run_all(page)
        wait_until_drawn(page.locator(".qlib-view"))
        widgets = {"explore": page.locator(".qlib-explore"), "interact": page.locator(".widget-interact")}
        widgets["interact"].locator("img").wait_for()
        times = {name: [] for name in widgets}
        for _ in range(WARM_UP + MOVES):
            for name, widget in widgets.items():
                times[name].append(widget.evaluate(TIME_ONE_MOVE))
                page.wait_for_timeout(150)
    medians = {name: statistics.median(each[WARM_UP:]) for name, each in times.items()}
    for name, median in medians.items():
        print(f"{name:9} {median:5.0f} ms, the median of {MOVES} moves")
    ratio = medians["interact"] / medians["explore"]
    print(f"explore is {ratio:.1f} times as fast; the target is 2")
    sys.exit(ratio < 2)


if __name__ == "__main__":
    main()
