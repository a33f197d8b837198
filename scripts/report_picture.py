"""Make the README's picture, docs/report.png, from the report of `aaopf run pegase1354`.

Run it as `scripts/in-venv test test scripts/report_picture.py`. It needs Chromium on PATH.
"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import aaopf

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "report.png"
WIDTH, MARGIN = 1150, 20  # pixels

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        aaopf.run("pegase1354", out=folder)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 1000}, offline=True)
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_selector("#plot-providers .bars")
        bottom = page.evaluate("document.querySelector('.pair').getBoundingClientRect().bottom")
        page.set_viewport_size({"width": WIDTH, "height": round(bottom) + MARGIN})
        page.screenshot(path=PICTURE)
    print(f"Wrote {PICTURE}")
