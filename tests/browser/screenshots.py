"""Save a page of a built book as screen-sized pictures, and list its faults. The exit status is 1 if it has any."""

import argparse
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.browser.pages import Visit, chromium_path

OVERLAP = 90  # pixels, so that what the theme's header covers is on the picture before


def find_page(site, name):
    for pattern in (name, f"{name}.html", f"notebooks/{name}*.html", f"{name}*.html"):
        if pages := sorted(path for path in site.glob(pattern) if path.is_file()):
            return pages[0].resolve()
    sys.exit(f"There is no page {name!r} in {site}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("page", help="such as 04, exercises/04, guide/widgets or index")
    parser.add_argument("folder", type=Path, help="where the pictures go")
    parser.add_argument("--dark", action="store_true")
    parser.add_argument("--phone", action="store_true")
    parser.add_argument("--unfold", action="store_true", help="open the folded answers, proofs and code")
    options = parser.parse_args()
    path = find_page(options.site, options.page)
    stem = "-".join([path.parent.name, path.stem] + ["dark"] * options.dark + ["phone"] * options.phone)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path())
        with Visit(browser, options.dark, options.phone) as visit:
            visit.open(path.as_uri())
            page = visit.page
            page.add_style_tag(content="#pst-back-to-top { display: none !important }")
            if options.unfold:
                page.eval_on_selector_all("details", "all => all.forEach(e => e.open = true)")
                page.eval_on_selector_all(
                    ".toggle-hidden", "all => all.forEach(e => e.classList.remove('toggle-hidden'))"
                )
            height = page.evaluate("document.documentElement.scrollHeight")
            for number, top in enumerate(range(0, height - OVERLAP, page.viewport_size["height"] - OVERLAP), 1):
                page.evaluate("top => scrollTo({top, behavior: 'instant'})", top)
                picture = options.folder / f"{stem}-{number:02}.png"
                page.screenshot(path=picture, animations="disabled")
                print(picture)
            faults = visit.faults()
    print("\n".join(faults) or "No faults.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
