"""The page, worked in headless Chromium as an operator would."""

import json
import re
import signal
import subprocess
from functools import partial

import pytest

from cosim import Input, Model, Output, Parameter, Result, System
from tests.support.browser import chromium
from tests.support.models import column, table
from tests.support.panel import Remote, paused
from tests.support.waiting import PATIENCE, PATIENT_COSIM, until

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=window.hacked=1>"


class Heater(Model):
    sampled = True

    power: float = Parameter(2.0, unit="kW", min=0, max=10, tunable=True, description=MARKUP)
    label: str = Parameter(MARKUP, tunable=True)
    on: bool = Input(True)
    demand: float = Input(0.0, unit="kW")
    heat: float = Output(0.0, unit="kW")

    def step(self, t, dt):
        self.heat = self.demand + self.power * self.on


def heating():
    system = System(1)
    system.add("site", table([0, 100], unit="kW", **{MARKUP: [1, 1]}))
    system.add("heater", Heater(), native=False)
    system.connect(f"site.{MARKUP}", "heater.demand")
    return system


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def enter(browser, **fields):
    """Fill the fields with these ids, and press the button of the last one's form."""
    browser.evaluate(f"""{{
        let field;
        for (const [id, text] of Object.entries({json.dumps(fields)})) (field = byId(id)).value = text;
        field.form.querySelector("button").click();
    }}""")


def click(browser, selector):
    script = f"""(() => {{
        const element = document.querySelector({json.dumps(selector)});
        element.scrollIntoView({{block: "center"}});
        const box = element.getBoundingClientRect();
        return [box.x + box.width / 2, box.y + box.height / 2];
    }})()"""
    x, y = browser.evaluate(script)
    for kind in ("mousePressed", "mouseReleased"):
        browser.mouse(kind, x, y, button="left", clickCount=1)


def shows(browser, selector, text):
    until(lambda: any(text in found for found in browser.texts(selector)))


@pytest.mark.parametrize("width", [1280, 360])
def test_an_operator_sets_disturbs_lifts_and_resumes(browser, wall, monkeypatch, width):
    monkeypatch.setattr("cosim.run.live._FAREWELL_S", PATIENCE)
    monkeypatch.setattr("cosim.run.live._SAMPLE_EVERY_S", 0)
    with paused(partial(heating().run, 30)) as remote:
        browser.open(remote.address, width)
        shows(browser, "#status", "paused")
        assert browser.texts(".control label")[0] == "heater.powernow 2 kW (0 to 10 kW)"

        enter(browser, **{"set heater.power": "11"})
        shows(browser, ".control .error", "heater.power: 11 is above the maximum of 10 kW.")
        enter(browser, **{"set heater.power": "4.5"})
        shows(browser, ".control b", "4.5 kW")
        for value in ("false", "true"):
            enter(browser, **{"set heater.on": value})
            shows(browser, ".control b", value)
        enter(browser, **{"set heater.label": f"{MARKUP}!"})
        shows(browser, "#changes li", f"heater.label: set {MARKUP}!")

        fault = {"fault-target": f"site.{MARKUP}", "fault-action": "override", "fault-value": "50"}
        enter(browser, **fault)
        shows(browser, "#faults li", f"site.{MARKUP}: override 50 kW")
        shows(browser, ".legend > span", f"site.{MARKUP}50 kW")
        click(browser, "#faults button")
        until(lambda: not browser.texts("#faults li"))
        enter(browser, **{"fault-target": "heater.heat", "fault-action": "bias", "fault-value": "-0.25"})
        shows(browser, "#faults li", "heater.heat: bias -0.25 kW")

        enter(browser, **{"trend-name": "heater.on"})
        shows(browser, ".legend > span", "heater.ontrue")
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        click(browser, "#pause")
        shows(browser, "#status", "ended")
    assert set(column(remote.result, "heater.heat")) == {1 + 4.5 - 0.25}
    assert browser.texts("#time") == ["00:00:30 of 00:00:30"]
    assert "0 of 31" in browser.texts("#figures dd")
    assert browser.evaluate("[frames.length, document.images.length, 'hacked' in window]") == [0, 0, False]
    assert browser.evaluate("[...document.querySelectorAll('fieldset, #pause')].every(e => e.disabled)")
    # The trend has scrolled to the last 30 s, and its first line, in blue, reaches from side to side.
    blue_columns = """(() => {
        const canvas = document.querySelector("#charts canvas"), found = new Set();
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        for (let i = 0; i < data.length; i += 4) {
            if (data[i] < 40 && data[i + 2] > 150) found.add(i / 4 % canvas.width);
        }
        return found.size / (canvas.width - 64);
    })()"""
    assert browser.evaluate(blue_columns) > 0.95
    assert all(url.startswith(remote.address.partition("?")[0]) for url in browser.requests)
    assert [one for one in browser.complaints if "422" not in str(one)] == []


def test_the_command_serves_the_panel_and_ends_at_ctrl_c_in_a_pause(browser, tmp_path, cli):
    scenario = '[run]\nstep = "0.05s"\n[components.battery]\nmodel = "fmus.IdealStorage"\n'
    (tmp_path / "site.toml").write_text(scenario)
    command = [*PATIENT_COSIM, "run", "site.toml", "--live", "--stop", "never", "--out", "bench"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            remote = Remote()
            remote(next(found[0] for line in process.stderr if (found := re.search(r"http\S+", line))))
            browser.open(remote.address)
            enter(browser, **{"set battery.setpoint": "-12"})
            made = remote.state_when(lambda state: state["changes"])["changes"][0]["time"]
            remote.state_when(lambda state: state["time"] > made + 0.1)
            click(browser, "#pause")
            shows(browser, "#status", "paused")
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 130
        finally:
            process.kill()
    until(lambda: browser.texts("#status")[0] in ("interrupted", "no contact"))
    replay = cli("run", "site.toml", "--replay", "bench", "--stop", "never", "--out", "again", "--no-report")
    assert re.search(r"Changed in the live panel\n.*\n.*battery.setpoint +set +-12", replay.stdout)
    first, again = (Result.open(tmp_path / name).to_pandas() for name in ("bench", "again"))
    assert first["battery.power"].iloc[-1] == pytest.approx(-12)
    assert again[: len(first)].equals(first)
