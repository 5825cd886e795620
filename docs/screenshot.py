"""The README's picture, from a report of one day: python docs/screenshot.py REPORT PICTURE"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--disable-component-update"]

report, picture = sys.argv[1:]
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
    page = browser.new_page(viewport={"width": 1150, "height": 2600})
    page.goto(Path(report).resolve().as_uri())
    day = page.locator("[data-kind=day]").first
    page.wait_for_timeout(2000)
    card, speeds = day.bounding_box(), day.locator("canvas").first.bounding_box()
    for share, press in ((0.32, page.mouse.down), (0.64, page.mouse.up)):  # zooms to the morning and the incident
        page.mouse.move(speeds["x"] + share * speeds["width"], speeds["y"] + speeds["height"] / 2)
        press()
    page.mouse.move(0, 0)
    page.wait_for_timeout(500)
    page.screenshot(path=picture, clip=card | {"height": speeds["y"] + speeds["height"] + 6 - card["y"]})
