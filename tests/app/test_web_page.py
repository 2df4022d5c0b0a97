"""The page in headless Chromium, against servers on loopback."""

import http.client
import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from nearfar.analysis import read_scan
from nearfar.web.guard import LARGEST_UPLOAD

RANGE = """
vna = {start_ghz = 30, stop_ghz = 31, points = 2}
robot = {speed = 0.1, ramp_s = 0.01, settle_s = 0}
simulation = {real_time = true}
"""
# The simulated arm passes for a real one, so that the page must ask before it moves.
SERVER = """
from nearfar.cli.web import web
from nearfar.devices.sim.drivers import SimulatedArm
from nearfar.store.index import Index
SimulatedArm.simulated, Index.catch_up = False, lambda *args, **kwargs: []
web(port=0, no_browser=True)
"""
MARKUP = '<img src=x onerror="window.broken=1"><b>horn</b>'
PATIENCE = 90_000  # ms
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
own_server = pytest.mark.parametrize("server", ["own"], indirect=True)
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    yield from start_server(tmp_path_factory)


@pytest.fixture
def server(request, tmp_path_factory):
    """The form and the arm belong to the server, so a test that needs them as new asks for its own."""
    if getattr(request, "param", "") == "own":
        yield from start_server(tmp_path_factory)
    else:
        yield request.getfixturevalue("shared_server")


def start_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    (folder / "range.toml").write_text(RANGE)
    env = os.environ | {"NEARFAR_DATA": str(folder / "data"), "NEARFAR_CONFIG": str(folder / "range.toml")}
    env.pop("PYTEST_CURRENT_TEST", None)  # or NiceGUI takes the server for its own test rig
    with subprocess.Popen(
        [sys.executable, "-c", SERVER], stdout=subprocess.PIPE, text=True, env=env
    ) as process:
        try:
            link = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+", line)))
            url = urlsplit(link)
            yield SimpleNamespace(link=link, url=url, home=f"http://{url.netloc}", data=folder / "data")
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("NEARFAR_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("there is no Chromium on the PATH, and NEARFAR_CHROMIUM is not set")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def page(browser, server):
    context, asked = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(PATIENCE)
    context.on("request", lambda request: asked.append(request.url))
    page = context.new_page()
    page.on("websocket", lambda socket: asked.append(socket.url))
    yield page
    context.close()
    assert {urlsplit(url).netloc for url in asked if not url.startswith(("data:", "blob:"))} == {
        server.url.netloc
    }


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, name):
    return page.get_by_label(name, exact=True).filter(visible=True)


def choose_planar(page):
    field(page, "Kind of scan").click()
    page.get_by_role("option", name="Planar").click()


def in_phase(page, phase):
    expect(page.locator(".chip[role=status]")).to_have_text(phase)


def give_leave(page):
    ask = button(page, "The cell is clear")
    expect(ask.or_(page.locator(".chip[role=status]", has_not_text="idle")).first).to_be_visible()
    if ask.is_visible():
        ask.click()


def drawn(page, name):
    page.wait_for_function(
        """name => [...document.querySelectorAll('.js-plotly-plot')].some(
            plot => plot.offsetParent && plot.data?.some(trace => (trace.name || trace.type) == name))""",
        arg=name,
    )


@own_server
def test_the_first_move_is_asked_for_and_stop_halts_it_midway(page, server):
    page.goto(server.link + "&view=robot")
    drawn(page, "Arm")
    wrist = field(page, "J6 (deg)")
    expect(wrist).not_to_have_text("-")
    start = wrist.inner_text()
    button(page, "+Rz").click()
    button(page, "Cancel").click()
    expect(button(page, "Cancel")).to_be_hidden()
    assert wrist.inner_text() == start

    field(page, "Polarised along").fill("0.1, -0.995, 0")  # 174 degrees away
    button(page, "Go to pose").click()
    button(page, "The cell is clear").click()
    expect(wrist).not_to_have_text(start)
    button(page, "Stop").click()
    expect(page.get_by_text("The arm was stopped before the end of its move")).to_be_visible()
    halted = wrist.inner_text()
    page.wait_for_timeout(600)
    assert wrist.inner_text() == halted and 0 < abs(float(halted) - float(start)) < 170


def test_a_bad_value_is_explained_beside_its_field(page, server):
    page.goto(server.link)
    drawn(page, "Arm")
    field(page, "Stop (GHz)").fill("12")
    expect(page.locator(".q-field", has=field(page, "Stop (GHz)"))).to_contain_text(
        "frequencies are reversed"
    )
    expect(button(page, "Start scan")).to_be_disabled()
    field(page, "Stop (GHz)").fill("31")
    choose_planar(page)
    field(page, "Side, or W, H (mm)").fill("1600")
    field(page, "Step (mm)").fill("400")
    expect(page.get_by_text("poses are out of bounds")).to_be_visible()
    expect(page.get_by_text("reversed")).to_be_hidden()
    drawn(page, "Unreachable")


@own_server
def test_the_whole_cycle(page, server):
    page.goto(server.link)
    drawn(page, "Arm")
    choose_planar(page)
    for name, text in {"AUT name": MARKUP, "Side, or W, H (mm)": "32", "Step (mm)": "4"}.items():
        field(page, name).fill(text)
    expect(field(page, "Poses")).to_have_text("162")
    field(page, "Check poses").click()  # this slow arm would take minutes to turn the probe for them
    page.get_by_role("option", name="None").click()
    drawn(page, "Route")
    button(page, "Start scan").click()
    give_leave(page)
    expect(field(page, "Samples")).to_have_text(re.compile(r"^[1-9]\d* / 162"))
    button(page, "Pause").click()
    in_phase(page, "paused")
    count = field(page, "Samples").inner_text()

    page.reload()
    expect(field(page, "Samples")).to_have_text(count)
    second = page.context.new_page()
    second.goto(server.home + "/?view=setup")
    in_phase(second, "paused")
    expect(field(second, "AUT name")).to_have_value(MARKUP)
    expect(button(second, "Add to queue")).to_be_enabled()
    expect(button(second, "Start scan")).to_be_disabled()
    second.get_by_role("tab", name="Robot").click()
    expect(button(second, "+x")).to_be_disabled()
    second.close()

    button(page, "Resume").click()
    expect(page.get_by_text("Scan 1 is complete.")).to_be_visible()
    drawn(page, "heatmap")
    page.get_by_role("tab", name="Results").click()
    expect(field(page, "95 % interval of: Directivity")).to_contain_text(re.compile(r"\d to \d"))
    drawn(page, "Co-polar")
    button(page, "Notes and tags").click()
    field(page, "New note").fill("the absorber fell")
    field(page, "Tags").fill("Cold, redo")
    button(page, "Save").click()
    expect(page.get_by_text("#cold #redo")).to_be_visible()
    page.locator(".q-select", has_text="Frequency").click()
    page.get_by_role("option", name="31 GHz").click()
    files = {}
    for name in ("samples as .csv", "report as .html"):
        page.locator(".q-btn-dropdown").click()
        with page.expect_download() as download:
            page.get_by_label(name).click()
        files[name] = download.value.path()
    assert len(read_scan(files["samples as .csv"])) == 162
    report = files["report as .html"].read_text(encoding="utf-8")
    assert "&lt;img" in report and "Figures at 31 GHz" in report

    with page.expect_file_chooser() as chooser:
        button(page, "Upload").click()
    chooser.value.set_files(
        {"name": "again.csv", "mimeType": "text/csv", "buffer": files["samples as .csv"].read_bytes()}
    )
    expect(page.locator(".entry.chosen")).to_contain_text("again.csv")
    page.locator(".q-select", has_text="Overlay").click()
    page.get_by_role("option", name="Scan 1").click()
    page.get_by_role("tab", name="Directivity and gain").click()
    expect(page.locator(".legendtext", has_text=MARKUP)).to_be_visible()
    field(page, "Search").fill("tag:warm")
    expect(page.get_by_text("Nothing found.")).to_be_visible()
    field(page, "Search").fill("HORN complete")
    expect(page.locator(".entry")).to_have_count(1)
    expect(page.locator(".entry")).to_contain_text(MARKUP)
    assert page.evaluate("window.broken") is None


def test_each_upload_starts_afresh_and_its_options_can_be_changed(page, server):
    def upload(name):
        rows = "".join(f"{x},{y},30,1,0\n" for x in range(-8, 9, 4) for y in range(-8, 9, 4))
        with page.expect_file_chooser() as chooser:
            button(page, "Upload").click()
        table = f"x_mm,y_mm,freq_ghz,re,im\n{rows}".encode()
        chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": table})
        expect(page.get_by_text(f"How to read {name}")).to_be_visible()

    def read_at(distance):
        field(page, "Distance (mm)").fill(distance)
        field(page, "Polarisation").fill("y")
        button(page, "Read").click()
        expect(page.locator(".findings")).to_contain_text(f"distance {distance} mm")

    page.goto(server.link + "&view=results")
    upload("first.csv")
    read_at("50")
    field(page, "Probe").fill("wr28")
    upload("second.csv")
    expect(field(page, "Distance (mm)")).to_have_value("")
    read_at("130")
    expect(field(page, "Probe")).to_have_value("")
    button(page, "Reading options").click()
    expect(field(page, "Distance (mm)")).to_have_value("130")
    read_at("120")
    expect(page.locator(".entry")).to_have_count(2)


def test_without_the_token_a_browser_gets_no_page(page, server):
    assert page.goto(server.home).status == 401
    expect(page.get_by_role("button")).to_have_count(0)
    assert page.evaluate("fetch('/stop', {method: 'POST'}).then(answer => answer.status)") == 401


@pytest.mark.parametrize(
    ("method", "path", "token", "headers", "status"),
    [
        ("GET", "/?", "right", {}, 200),
        ("GET", "/?", "", {}, 401),
        ("GET", "/?", "wrong", {}, 401),
        ("GET", "/?", "%C3%A9", {}, 401),
        ("POST", "/stop?", "", {}, 401),
        ("GET", SOCKET + "polling", "", {}, 401),
        ("GET", SOCKET + "websocket", "right", UPGRADE, 101),
        ("GET", SOCKET + "websocket", "", UPGRADE, 403),
        ("GET", SOCKET + "websocket", "right", UPGRADE | {"Origin": "http://example.invalid"}, 403),
        ("POST", "/stop?", "right", {"Origin": "http://127.0.0.1:1"}, 403),
        ("GET", "/?", "right", {"Host": "example.invalid"}, 403),
        ("POST", "/_nicegui/client/a/upload/1?", "right", {"Content-Length": str(LARGEST_UPLOAD + 1)}, 413),
        ("POST", "/_nicegui/client/a/upload/1?", "right", {"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_the_guard(server, method, path, token, headers, status):
    link = http.client.HTTPConnection("127.0.0.1", server.url.port, timeout=PATIENCE / 1000)
    link.request(
        method, f"{path}&{server.url.query if token == 'right' else f'token={token}'}", headers=headers
    )
    assert link.getresponse().status == status
    link.close()


def test_a_second_process_is_told_who_holds_the_range(server, cli, monkeypatch):
    monkeypatch.setenv("NEARFAR_DATA", str(server.data))
    ended = cli("web --port 0 --no-browser")
    assert ended.status == 2 and re.search(r"in use by .*process \d+", ended.err)
