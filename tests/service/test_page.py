import asyncio
import base64
import io
import json
import os
import shutil
import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import uvicorn
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait
from starlette.applications import Starlette
from starlette.routing import Mount

from tests.support import noise, pairs, tones
from thadmm import BOARDS, observe_angles
from thadmm.captures import CHOICES
from thadmm.estimation.options import OPTIONS
from thadmm_service import Settings, create_app

QUIET = "headless disable-gpu disable-quic no-first-run"
QUIET += " disable-background-networking disable-component-update disable-sync"


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in [
        *QUIET.split(),
        "window-size=1280,860",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def wait_for_angles(browser, expected, within=0.5):
    def shown(_):
        angles = browser.execute_script(
            "return [...found.rows].map(row => Number(row.cells[0].textContent))"
        )
        return len(angles) == len(expected) and np.allclose(
            sorted(angles), sorted(expected), atol=within
        )

    WebDriverWait(browser, 20, 0.1).until(shown)


def test_placing_targets(browser, server):
    browser.get(server.url)
    wait_for_angles(browser, [-32, 4, 5.5, 27])
    assert "ms in the service" in browser.find_element("id", "summary").text
    for kind, count in ("network", 1), ("beamformer", 1), ("found", 4):
        assert len(browser.find_elements("css selector", f"svg path.{kind}")) == count
    Select(browser.find_element("id", "model")).select_by_value("ula16")
    browser.find_element("id", "targets").send_keys(Keys.CONTROL, "a", Keys.NULL, "40", Keys.TAB)
    wait_for_angles(browser, [40])
    ActionChains(browser).move_to_element_with_offset(
        browser.find_element("id", "plot"), -100, 0
    ).click().perform()
    placed = [
        float(x) for x in browser.find_element("id", "targets").get_attribute("value").split(",")
    ]
    assert len(placed) == 2 and placed[1] > 0  # The click was left of the centre.
    wait_for_text(browser, "plot", "positive to the radar's left")
    wait_for_angles(browser, placed)


def test_uploading_a_file(browser, server, tmp_path):
    np.save(tmp_path / "good.npy", tones([-11, 23]) + noise(20, 1e-4))
    (tmp_path / "bad.csv").write_text("I,Q\n1,<b>x</b>\n1,2\n")
    browser.get(server.url)
    browser.find_element("id", "file").send_keys(str(tmp_path / "good.npy"))
    wait_for_angles(browser, [-11, 23])
    browser.find_element("id", "mirror").click()
    wait_for_angles(browser, [11, -23])
    browser.find_element("id", "file").send_keys(str(tmp_path / "bad.csv"))
    assert "'<b>x</b>' is not" in WebDriverWait(browser, 20).until(
        lambda b: b.find_element("id", "error").text
    )


def wait_for_text(browser, name, text):
    WebDriverWait(browser, 20, 0.1).until(lambda b: text in b.find_element("id", name).text)


@pytest.mark.slow
def test_a_board_is_drawn_in_two_dimensions(browser, server):
    browser.get(server.url)
    wait_for_text(browser, "status", "ok")
    Select(browser.find_element("id", "model")).select_by_value("iwr6843ods")
    wait_for_angles(browser, [-25, 20], within=2)
    rows = browser.find_elements("css selector", "#found td:nth-child(3)")
    assert [float(cell.text) for cell in rows] == pytest.approx([12, -10], abs=2)
    picture = browser.find_element("css selector", "svg image.network").get_attribute("href")
    depth = imread(io.BytesIO(base64.b64decode(picture.partition(",")[2])))[..., 3]
    row, column = np.unravel_index(depth.argmax(), depth.shape) / np.array(depth.shape)
    assert [90 - 180 * column, 90 - 180 * row] == pytest.approx([-25, 12], abs=6)
    assert browser.find_elements("css selector", "svg rect.scale.network")
    wait_for_text(browser, "plot", "0 dB")


@pytest.mark.slow
def test_options_reach_the_service_and_an_empty_answer_is_explained(browser, server):
    browser.get(server.url)
    names = browser.execute_script("return [...new Set([...controls].map(c => c.name || c.id))]")
    assert {*OPTIONS, *CHOICES} <= set(names)
    browser.find_element("css selector", "#known summary").click()
    browser.find_element("name", "noise_power").send_keys("1000", Keys.TAB)
    wait_for_text(browser, "status", "nothing but noise")
    browser.find_element("name", "ignore_channels").send_keys("99", Keys.TAB)
    wait_for_text(browser, "error", "“Channels to ignore” has 99")


def upload(browser, path, into="file"):
    browser.find_element("id", into).send_keys(str(path))


def cell(angle, size=20):
    return tones(angle, 1, *([] if size == 20 else [np.arange(size)])) + noise(size, 1e-4)


def picker(browser):
    return Select(browser.find_element("id", "model"))


def picked(browser):
    return browser.find_element("id", "model").get_attribute("value")


@pytest.fixture
def page(browser, server):
    browser.get(server.url)
    wait_for_text(browser, "status", "ok")
    return browser


def test_the_page_says_what_the_array_error_hid(page, tmp_path):
    scene = observe_angles(BOARDS["iwr6843isk"].array, [-20, 25], [1, 0.1], snr_db=40, seed=0)
    np.savez(tmp_path / "pair.npz", snapshots=scene.snapshots, model="iwr6843isk")
    upload(page, tmp_path / "pair.npz")
    wait_for_text(page, "notes", "well over the noise")
    page.execute_script("document.querySelectorAll('details').forEach(one => one.open = true)")
    page.find_element("name", "array_error_db").send_keys("-24", Keys.TAB)
    wait_for_angles(page, [-20, 25])


def test_a_file_that_is_rewritten_can_be_uploaded_again(page, tmp_path):
    np.save(tmp_path / "cell.npy", cell(-11))
    upload(page, tmp_path / "cell.npy")
    wait_for_angles(page, [-11])
    np.save(tmp_path / "cell.npy", [cell(40), cell(0)])
    page.find_element("id", "mirror").click()  # Until it is uploaded again, the old one stands.
    wait_for_angles(page, [11])
    upload(page, tmp_path / "cell.npy")
    wait_for_angles(page, [-40])
    page.find_element("id", "remove-file").click()
    wait_for_text(page, "summary", "Simulated")


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_a_new_file_turns_the_picker_and_a_later_choice_is_warned_of(page, tmp_path, suffix):
    path, y = tmp_path / f"cell.{suffix}", cell(31, 12)
    path.write_text(json.dumps({"model": "ula12", "snapshot": pairs(y).tolist()}))
    np.savez(tmp_path / "cell.npz", y=y, model="ula12")
    picker(page).select_by_value("iwr6843isk")
    upload(page, path)
    wait_for_angles(page, [31])
    wait_for_text(page, "switched", "names the model ula12, so “Model” has changed from iwr6843isk")
    assert picked(page) == "ula12" and page.find_elements("css selector", "#status .ok")

    picker(page).select_by_value("iwr6843isk")
    wait_for_text(page, "summary", "with iwr6843isk")
    wait_for_text(page, "disagreement", "names the model ula12, but “Model” is iwr6843isk")
    assert picked(page) == "iwr6843isk" and not page.find_elements("css selector", "#status .ok")
    assert not page.find_element("id", "switched").is_displayed()


def test_the_model_that_is_shown_is_the_one_used(page, tmp_path):
    np.savez(tmp_path / "refused.npz", y=np.full(8, np.nan + 0j), model="ula8")
    upload(page, tmp_path / "refused.npz")
    wait_for_text(page, "error", "NaN")
    assert picked(page) == "ula8"
    np.save(tmp_path / "nameless.npy", cell(-20, 8))
    upload(page, tmp_path / "nameless.npy")
    wait_for_angles(page, [-20])
    np.savez(tmp_path / "foreign.npz", y=cell(5, 8), model="<b>é</b>")
    upload(page, tmp_path / "foreign.npz")
    wait_for_angles(page, [5])
    wait_for_text(page, "disagreement", "<b>é</b>, which this service does not have")


def test_a_refusal_names_the_controls_and_the_next_file_starts_at_0(page, tmp_path):
    cell(12).astype(np.complex64).tofile(tmp_path / "raw.dat")
    upload(page, tmp_path / "raw.dat")
    wait_for_text(page, "error", "“Raw sample format”")
    assert "sample_format" not in page.find_element("id", "error").text
    page.find_element("name", "row").send_keys(Keys.CONTROL, "a", Keys.NULL, "3", Keys.TAB)
    Select(page.find_element("name", "sample_format")).select_by_visible_text("complex64")
    wait_for_text(page, "error", "“Snapshot number” 3 is past the last of 1")
    cell(-7).astype(np.complex64).tofile(tmp_path / "next.dat")
    upload(page, tmp_path / "next.dat")
    wait_for_angles(page, [-7])
    wait_for_text(page, "summary", "next.dat, snapshot 0 of 1")


def test_a_calibration_can_be_removed(page, tmp_path):
    np.save(tmp_path / "cell.npy", cell(30))
    (tmp_path / "gains.json").write_text(json.dumps(pairs(tones(30)).tolist()))
    upload(page, tmp_path / "cell.npy")
    upload(page, tmp_path / "gains.json", "calibration")
    wait_for_angles(page, [0])
    wait_for_text(page, "calibration-chosen", "gains.json")
    page.find_element("id", "remove-calibration").click()
    wait_for_angles(page, [30])
    assert not page.find_element("id", "remove-calibration").is_displayed()


def test_a_window_390_pixels_wide(browser, server, tmp_path):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        browser.get(server.url)
        y = observe_angles(BOARDS["iwr6843ods"].array, [25], snr_db=40, seed=0).snapshots
        np.savez(path := tmp_path / f"{'long' * 20}.npz", y=y, model="iwr6843ods")
        upload(browser, path)
        wait_for_angles(browser, [25])
        overflow, lettering, bottom = browser.execute_script("""
            document.querySelectorAll("details").forEach(part => part.open = true);
            const root = document.documentElement;
            return [root.scrollWidth - root.clientWidth, 13 * plot.getScreenCTM().a,
                    plot.getBoundingClientRect().bottom]""")
        assert overflow == 0 and lettering > 12 and 0 < bottom <= 800
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@contextmanager
def listening(app, port=0):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", port)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


@pytest.fixture(scope="module")
def app(sla20):
    app = create_app(Settings(default_model="iwr6843aop"))
    app.state.service.ready = True
    return app


def test_a_slow_or_stopped_service(browser, app):
    stalled = threading.Event()

    async def slow(scope, receive, send):
        while stalled.is_set():
            await asyncio.sleep(0.01)
        await app(scope, receive, send)

    with listening(slow) as url:
        browser.get(url)
        wait_for_text(browser, "status", "ok")
        stalled.set()
        browser.execute_script(
            "AbortSignal.timeout = () => (window.clock = new AbortController()).signal"
        )
        browser.find_element("id", "simulate").click()
        wait_for_text(browser, "busy", "Waiting for the service")
        browser.execute_script("clock.abort()")
        wait_for_text(browser, "error", "did not answer within 15 seconds. Check that")
        assert not browser.find_element("id", "busy").is_displayed()
        stalled.clear()
    browser.find_element("id", "retry").click()
    wait_for_text(browser, "error", "cannot be reached. Check that 'thadmm serve' is running")
    with listening(app, int(url.rpartition(":")[2])):
        browser.find_element("id", "retry").click()
        wait_for_text(browser, "status", "ok")
        assert not browser.find_element("id", "retry").is_displayed()


@pytest.fixture(scope="module")
def guarded(server):
    """A service with a key, which pages of `server` may call."""
    with listening(create_app(Settings(api_key="clé", cors_origin=[server.url]))) as url:
        yield url


def test_a_missing_key_is_told_from_a_wrong_one(browser, guarded):
    browser.get(guarded)
    wait_for_text(browser, "error", "The API key is missing")
    browser.switch_to.active_element.send_keys("cl", Keys.TAB)
    wait_for_text(browser, "error", "The API key is wrong")
    browser.find_element("id", "key").send_keys("é", Keys.TAB)
    wait_for_angles(browser, [-32, 4, 5.5, 27])
    assert not browser.find_element("id", "error").is_displayed()


CALL = """
const [url, key, snapshot, done] = arguments;
const headers = {"Content-Type": "application/json", Authorization: `Bearer ${key}`};
fetch(`${url}/v1/doa/batch`, {method: "POST", headers, body: JSON.stringify({snapshot})})
  .then(reply => done([reply.status, reply.headers.get("x-snapshot-count")]), () => done("blocked"));
"""


def test_only_a_named_origin_may_call(browser, server, guarded, app):
    def call(url, key="clé"):
        sent = key.encode().decode("latin-1")
        return browser.execute_async_script(CALL, url, sent, pairs(cell(10)).tolist())

    browser.get(f"{server.url}/healthz")
    assert (call(guarded), call(guarded, "other")) == ([200, "1"], [401, None])
    with listening(app) as elsewhere:
        browser.get(f"{elsewhere}/healthz")
        assert call(guarded) == call(server.url) == "blocked"


@pytest.fixture
def prefixed(app):
    """The service under /radar, behind a proxy that strips the prefix and does not say so."""

    async def strip(scope, receive, send):
        await app(scope | {"path": scope["path"][6:], "root_path": ""}, receive, send)

    with listening(Starlette(routes=[Mount("/radar", strip)])) as url:
        yield f"{url}/radar"


def test_try_it_out_works_even_behind_a_path_prefix(browser, prefixed):
    browser.get(f"{prefixed}/docs")
    wait = WebDriverWait(browser, 20, poll_frequency=0.1)
    for route in "/v1/doa", "/v1/doa/batch", "/v2/models/{name}/infer":
        block = f".opblock:has([data-path='{route}'])"
        for part in (
            ".opblock-summary-control",
            ".try-out__btn",
            ".execute",
            ".live-responses-table",
        ):
            found = wait.until(lambda b, at=f"{block} {part}": b.find_element("css selector", at))
            browser.execute_script("arguments[0].click()", found)
        assert found.find_element("css selector", ".response .response-col_status").text == "200"
        assert "angles_deg" in found.text


@pytest.mark.parametrize(("path", "text"), [("/", "found"), ("/docs", "/v1/doa/batch")])
def test_pages_load_nothing_from_elsewhere(browser, server, path, text):
    browser.get(server.url + path)
    WebDriverWait(browser, 20).until(
        lambda b: text in b.find_element("tag name", "body").text.replace("\u200b", "")
    )
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(e => e.name)"
    )
    assert loaded
    assert all(url.startswith(server.url) for url in loaded)
