"""The result page, in headless Chromium."""

import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image
from playwright.sync_api import sync_playwright
from pyogrio import raw
from samples import ORIGIN, UTM, write_json, write_raster

YELLOW, PINK = (255, 225, 0), (255, 61, 139)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    if not (path := os.environ.get("ROOFJAX_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Put chromium on the PATH, or set ROOFJAX_BROWSER.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, "--enable-unsafe-swiftshader"])


@pytest.fixture
def show(browser, cli):
    """Opens the page of a result, offline. No script may fail, and nothing may be fetched."""
    page, faults = browser.new_page(viewport={"width": 1300, "height": 600}, offline=True), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))

    def open_page(*arguments):
        cli.ok("view", *arguments, "-o", "page.html")
        page.goto(Path("page.html").resolve().as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    page.close()
    assert not faults


def layer(shapes, **columns):
    values = [np.array(column, object if isinstance(column[0], str) else float) for column in columns.values()]
    raw.write("result.gpkg", shapely.to_wkb(shapes), values, list(columns), crs=UTM, geometry_type="Polygon")
    return "result.gpkg"


def picture(page, canvas):
    return np.asarray(Image.open(io.BytesIO(page.locator(canvas).screenshot())).convert("RGB")).astype(int)


def extent(page, colour, canvas="#plan"):
    """(left, top, right, bottom) of the pixels of a colour."""
    rows, columns = np.nonzero(np.abs(picture(page, canvas) - colour).max(-1) < 70)
    return np.array([columns.min(), rows.min(), columns.max(), rows.max()])


def settle(page, action):
    before = page.get_attribute("#plan", "data-draws")
    action()
    page.wait_for_selector(f"#plan:not([data-draws='{before}'])")


def drag(page, x, y, dx, dy):
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + dx, y + dy, steps=2)
    page.mouse.up()


def test_outlines_lie_on_the_image_and_pan_zoom_and_answer_clicks(show):
    image = np.full((200, 200, 3), 90, np.uint8)
    image[40:100, 120:160] = 0, 0, 255
    house, name = shapely.box(*(ORIGIN @ (120, 100)), *(ORIGIN @ (160, 40))), "</script><img src=x>"
    page = show(layer([house], name=[name]), "--image", write_raster(Path("image.tif"), image))
    box, left = extent(page, YELLOW), page.locator("#plan").bounding_box()["x"]
    assert box == pytest.approx(extent(page, (0, 0, 255)), abs=4)
    assert page.locator("#scene").is_hidden()

    x, y = left + box[::2].mean(), box[1::2].mean()
    settle(page, lambda: drag(page, x, y, -50, 30))
    assert extent(page, YELLOW) == pytest.approx(box + np.tile([-50, 30], 2), abs=1)
    settle(page, lambda: page.mouse.wheel(0, -200))
    assert np.ptp(extent(page, YELLOW)[::2]) == pytest.approx(np.ptp(box[::2]) * np.exp(0.4), abs=3)
    page.mouse.click(x - 50, y + 30)
    assert page.locator("#attributes dd").all_inner_texts()[-1] == name
    assert np.ptp(extent(page, PINK)[::2]) > 100


def test_twenty_thousand_buildings_orbit_and_can_be_picked(show):
    x, y = np.indices((200, 100)).reshape(2, -1) * 20 + np.array([[500_000], [5_000_000]])
    page = show(layer(shapely.box(x, y, x + 18, y + 18), height_m=5 + x % 7, east=x))
    assert "20,000" in page.inner_text("aside")
    before, scene = picture(page, "#scene"), page.locator("#scene").bounding_box()
    middle = scene["x"] + scene["width"] / 2, scene["height"] / 2
    drag(page, *middle, 120, 0)
    assert (picture(page, "#scene") != before).any(-1).mean() > 0.05
    page.mouse.wheel(0, -1500)
    page.mouse.click(middle[0] + 3, middle[1] + 20)
    assert float(page.locator("#attributes dd").all_inner_texts()[-1]) == pytest.approx(502_000, abs=200)


def test_a_roof_graph_lies_on_its_crop(show):
    image = np.zeros((100, 100, 3), np.uint8)
    image[10:40, 20:80] = 255, 0, 0
    Image.fromarray(image).save("crop.png")
    graph = {"corners": [[20, 10], [80, 10], [80, 40], [20, 40]], "edges": [[0, 1], [1, 2], [2, 3], [3, 0]]}
    page = show(write_json(Path("crop.json"), graph), "--image", "crop.png")
    assert extent(page, (79, 227, 255)) == pytest.approx(extent(page, (255, 0, 0)), abs=6)


def test_another_programs_cityjson_is_shown_in_3d(show, real_data):
    page = show(real_data / "cityjson/3dbag.city.json")
    assert len(np.unique(picture(page, "#scene").reshape(-1, 3), axis=0)) > 20


def test_view_refuses_what_it_cannot_show(cli, truth):
    cli.refuses("view", truth, "-o", "page.pdf", saying=[".html"])
    Path("a.obj").write_text("v 0 0 0")
    cli.refuses("view", "a.obj", "-o", "page.html", saying=["mesh", ".city.json"])
