"""The 3-D replay in headless Chromium, by its controls. `make browser` runs it."""

import html
from pathlib import Path

import numpy as np
import pytest
from chromium import opened_browser
from scipy.spatial.transform import Rotation
from support import flown

import simlab
from simlab import report

HOSTILE = '</script><img src=x onerror="alert(1)"><!-- \u2028 ${alert(2)}'


@pytest.fixture(scope="module")
def browser():
    with opened_browser() as opened:
        yield opened


@pytest.fixture
def tab(browser):
    """Any error, dialog or request that leaves the file fails the test."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    for event in ("pageerror", "dialog"):
        page.on(event, faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign") / "my runs"
    settings = {"dispersions.plant.thrust_scale.sigma": 0.25, "name": HOSTILE}
    return folder, simlab.run_campaign(simlab.load("mars", settings), folder, runs=48)


def watch(tab, flight):
    report.view(flight).save("flight.html")
    tab.goto(Path("flight.html").absolute().as_uri())


def part(tab, name):
    return tab.locator(f'[data-part="{name}"]')


def scrub(tab, time):
    part(tab, "scrubber").evaluate(
        "(input, time) => { input.value = time; input.dispatchEvent(new Event('input')); }",
        float(time),
    )


def clock(tab):
    return float(part(tab, "clock").inner_text().split()[0])


def readout(tab, name):
    text = tab.locator(f'.chart[data-name="{name}"] output').inner_text()
    return float(text.split()[0].replace(",", ""))


def picture(tab):
    return part(tab, "picture").evaluate("canvas => canvas.toDataURL()")


@pytest.mark.parametrize("name", ["drone", "booster-hardware", "booster-fins", "paper-flight"])
def test_the_readouts_are_the_datasets(tab, name):
    flight = simlab.fly(name)
    watch(tab, flight)
    expected = {
        "height": flight["position"][:, 0],
        "vertical_speed": flight["velocity"][:, 0],
        "ground_speed": np.hypot(*flight["velocity"].values[:, 1:].T),
        **{each: flight[each] for each in ("thrust_magnitude", "tilt_deg", "rate_magnitude_deg")},
    }
    for share in (0.0, 0.137, 0.5, 0.81):
        scrub(tab, time := share * flight["time"].item(-1))
        for series, values in expected.items():
            wanted = np.interp(time, flight["time"], values)
            assert readout(tab, series) == pytest.approx(wanted, rel=1e-3, abs=1e-4), series


def test_the_vehicle_is_drawn_where_the_dataset_has_it_and_to_scale(tab):
    flight = simlab.fly("booster-hardware")
    watch(tab, flight)
    row, legs = flight.isel(time=300), simlab.load("booster-hardware").legs
    corners = tab.evaluate(
        "time => vehicleFaces(player.flight.shape, player.flight.at(time)).flatMap(f => f.points)",
        float(row["time"]),
    )
    turn = Rotation.from_quat(row["attitude"].values, scalar_first=True)
    in_body = turn.inv().apply(np.array(corners) - row["position"].values)
    foot = [-legs.height, legs.radius, 0.0]
    assert np.linalg.norm(in_body - foot, axis=1).min() < 0.03 * legs.radius
    pivot = np.array(simlab.load("booster-hardware").vehicle.gimbal_point)
    plume = in_body[in_body[:, 0].argmin()] - pivot
    np.testing.assert_allclose(
        plume / np.linalg.norm(plume), -row["thrust"] / row["thrust_magnitude"], atol=1e-3
    )


def test_play_pause_slow_motion_and_steps(tab):
    flight = simlab.fly("mars")
    tab.clock.install()
    watch(tab, flight)
    tab.clock.pause_at(tab.evaluate("Date.now() / 1000") + 1)
    part(tab, "play").click()
    tab.clock.run_for(1000)
    assert clock(tab) == pytest.approx(1.0, abs=0.05)
    part(tab, "speed").select_option("0.1")
    tab.clock.run_for(1000)
    assert clock(tab) == pytest.approx(1.1, abs=0.05)
    part(tab, "play").click()
    paused = clock(tab)
    tab.clock.run_for(500)
    assert (clock(tab), part(tab, "play").inner_text()) == (paused, "Play")
    part(tab, "picture").press("ArrowRight")
    assert paused <= clock(tab) < paused + 0.1
    scrub(tab, flight["time"].item(-1) - 0.01)
    part(tab, "picture").press(" ")
    tab.clock.run_for(500)
    assert part(tab, "play").inner_text() == "Play"


@pytest.mark.parametrize("name", ["drone", "lunar-descent"])
def test_each_camera_keeps_the_vehicle_in_view_from_start_to_end(tab, name):
    flight, pictures = simlab.fly(name), set()
    watch(tab, flight)
    for camera in ("follow", "pad", "orbit"):
        part(tab, "camera").select_option(camera)
        for share in (0.0, 0.5, 1.0):
            scrub(tab, share * flight["time"].item(-1))
            across, down, depth = tab.evaluate(
                """kind => {
                  const state = player.flight.at(player.time);
                  const camera = cameraFor(player.part("picture"), kind, player.aim, player.flight, state);
                  const seen = camera.seen(state.position), [x, y] = camera.pixel(seen);
                  return [x / camera.width, y / camera.height, seen[2]];
                }""",  # noqa: E501
                camera,
            )
            assert 0 < across < 1 and 0 < down < 1 and depth > 0
            pictures.add(picture(tab))
    box = part(tab, "picture").bounding_box()
    tab.mouse.move(box["x"] + 100, box["y"] + 100)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 200, box["y"] + 120, steps=3)
    assert len(pictures | {picture(tab)}) == 10


def test_an_event_goes_to_its_time_and_a_gimbal_on_its_stop_says_so(tab):
    settings = {"failure": {"thrust_scale": 0.9, "time": 5.0}, "plant.misalignment_deg": [14.9, 0]}
    flight = flown("mars", settings)
    watch(tab, flight)
    tab.get_by_role("button", name="The thrust fails").click()
    assert clock(tab) == pytest.approx(float(flight["failure_time"]), abs=0.01)
    assert part(tab, "marks").locator("span").count() == part(tab, "events").locator("*").count()
    scrub(tab, flight["gimbal_deg"].idxmax())
    assert "at its limit" in tab.locator('.chart[data-name="gimbal_deg"]').inner_text()


def test_users_text_stays_text_in_a_page_and_in_a_notebook(tab):
    phases = [{"name": "a-b", "until": {"height": 200}}, {"name": "land"}]
    flight = flown("mars", {"name": HOSTILE, "phases": phases}).assign_attrs(reason=HOSTILE)
    watch(tab, flight)
    assert HOSTILE in part(tab, "result").text_content()
    assert tab.locator("h1").text_content() == HOSTILE
    assert tab.locator("img").count() == 0
    Path("cell.html").write_text(
        f"<meta charset=utf-8>{report.view(flight)._repr_html_()}", "utf-8"
    )
    tab.goto(Path("cell.html").absolute().as_uri())
    assert HOSTILE in part(tab.frame_locator("iframe"), "result").text_content()


def test_a_click_on_the_footprint_shows_that_run(tab, campaign):
    folder, runs = campaign
    tab.goto((folder / "report.html").as_uri())
    worst = runs.isel(run=int(runs["miss_distance"].argmax("run")))
    figure = report.footprint(runs)
    report.style.rendered(figure, "png")
    place = figure.axes[0].transData.transform([worst["miss_east"], worst["miss_north"]])
    across, up = figure.transFigure.inverted().transform(place)
    box = (image := tab.locator(".footprint img")).bounding_box()
    image.click(position={"x": across * box["width"], "y": (1 - up) * box["height"]})
    text, run = tab.locator(".picked").inner_text(), int(worst["run"])
    assert text.startswith(f"Run {run}: ")
    assert f"miss distance {float(worst['miss_distance']):.4g} m" in text
    assert f"simlab replay '{folder}' {run} --out flight.nc" in text


def test_a_report_has_its_worst_failures_and_a_typical_run(tab, campaign):
    folder, runs = campaign
    tab.goto((folder / "report.html").as_uri())
    titles = part(tab, "flight").locator("option").all_text_contents()
    assert [each.endswith("a failure") for each in titles] == [True, True, True, False]
    for index, title in enumerate(titles):
        part(tab, "flight").select_option(index=index)
        scrub(tab, 1e9)
        run = runs.sel(run=int(title.split()[1].rstrip(",")))
        assert clock(tab) == pytest.approx(float(run["flight_time"]), abs=0.01)
        assert -readout(tab, "vertical_speed") == pytest.approx(float(run["descent_speed"]), 1e-3)


@pytest.mark.parametrize("how", ["without scripts", "in print"])
def test_the_report_is_whole(browser, campaign, how):
    page = browser.new_page(java_script_enabled=how == "in print")
    page.goto((campaign[0] / "report.html").as_uri())
    page.emulate_media(media="print" if how == "in print" else "screen")
    assert not page.locator(".viewer").is_visible() and not page.locator(".picked").is_visible()
    assert all(each.is_visible() for each in page.locator("img, table").all())
    text = page.locator("body").inner_text()
    assert all(each in text for each in ("Not modelled", "a typical success", "Contact at"))
    assert html.escape(HOSTILE) not in text
    page.close()
