import json
import sys
from pathlib import Path

import lxml.html
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from cosim import Input, Model, Parameter, System
from cosim.results.notebook import system_html
from fmus import DieselFleet, LiIonBattery
from tests.support.browser import chromium
from tests.support.results import made_result
from tests.support.sites import Plant, site, weather

HOSTILE = "<img src=x onerror=alert(1)>"
CELLS = {
    "model": """
import cosim
from tests.support.sites import site, weather

class Heater(cosim.Model):
    rating: float = cosim.Parameter(2.0, "kW")
    heat: float = cosim.Output(0.0, "kW")

    def step(self, t, dt):
        self.heat = self.rating

Heater(rating=3.5)""",
    "class": "Heater",
    "system": "system = site(weather(3))\nsystem.add('heater', Heater())\nsystem",
    "result": "result = system.run()\nresult",
    "plot": "result.plot('*.power')",
    "dispatch": "result.plot(kind='dispatch')",
    "comparison": "cosim.compare(result, system.run(set={'heater.rating': 5}))",
}


def rows(html):
    return [[cell.text_content() for cell in row] for row in lxml.html.fromstring(html).iter("tr")]


def test_a_model_shows_its_values_and_marks_those_that_were_changed():
    html = LiIonBattery(capacity=321, **{"ageing.cycle_life": 900})._repr_html_()
    by_name = {row[0]: row[1:3] for row in rows(html)}
    assert (by_name["capacity"], by_name["setpoint"]) == (["321", "kWh"], ["0", "kW"])
    assert [bold.text for bold in lxml.html.fromstring(html).xpath("//td/b")] == ["321", "900"]
    assert ["ratings", "[5, 6]", "kW"] in [row[:3] for row in rows(DieselFleet(ratings=[5, 6])._repr_html_())]


def test_a_system_that_cannot_run_yet_is_shown():
    assert "An empty system" in system_html(System().spec())
    system = System()  # with no step
    system.add("a", Plant())
    system.add("b", Plant(), step="1min")
    system.add("c", Plant())
    system.connect("a.powr", "b.setpoint", gain=2.0)
    system.connect("2 * a.power + b.power - missing.power", "c.setpoint")
    html = system_html(system.spec())
    assert ["a", "Plant", "–", "setpoint (kW)"] in [row[:4] for row in rows(html)]
    assert ["a.powr", "b.setpoint", "gain = 2.0"] in rows(html)
    assert len(lxml.html.fromstring(html).xpath("//path[@class='link']")) == 3


def test_users_text_stays_text():
    class Odd(Model):
        __doc__ = HOSTILE
        label: str = Parameter(HOSTILE, HOSTILE, description=HOSTILE)
        u: float = Input(0.0, HOSTILE)

        def step(self, t, dt):
            pass

    system = System()
    system.add(HOSTILE, Odd())
    system.connect(HOSTILE, HOSTILE)
    result = made_result({HOSTILE: [1.0]}, name=HOSTILE, kpis={HOSTILE: 1.0}, warnings=[HOSTILE] * 2)
    for html in (Odd()._repr_html_(), system_html(system.spec()), result._repr_html_()):
        tree = lxml.html.fromstring(html)
        assert HOSTILE in tree.text_content()
        assert not tree.xpath("//img")


@pytest.mark.slow
def test_the_styles_stay_inside_the_output(tmp_path):
    shown = system_html(site(weather(1)).spec())
    (tmp_path / "cell.html").write_text(f"<meta charset=utf-8><ul id=other></ul>{shown}", "utf-8")
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "cell.html")
        style = "getComputedStyle(document.querySelector('{}')).{}".format
        assert browser.evaluate(style("#other", "borderTopWidth")) == "0px"
        assert browser.evaluate(style(".card", "borderTopWidth")) == "1px"
        assert browser.evaluate(style(".continuous rect", "fill")) == "rgb(230, 241, 250)"


@pytest.mark.slow
def test_a_real_kernel_shows_each_of_them(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    monkeypatch.delenv("PLOTLY_RENDERER", raising=False)
    (tmp_path / "own").mkdir()
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (tmp_path / "own" / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "own"}))
    manager = AsyncKernelManager(
        kernel_name="own", kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(tmp_path)]), ip="127.0.0.1"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in CELLS.values()])
    NotebookClient(notebook, manager, startup_timeout=600).execute(cleanup_kc=True, cwd=str(tmp_path))
    shown = {name: cell.outputs[-1].data for name, cell in zip(CELLS, notebook.cells, strict=True)}
    assert ["rating", "3.5", "kW", ""] in rows(shown["model"]["text/html"])
    assert list(shown["class"]) == ["text/plain"]
    assert "<svg" in shown["system"]["text/html"]
    assert "diesel.energy (kWh)" in shown["result"]["text/html"]
    assert ["heater.rating (kW)", "2", "5"] in rows(shown["comparison"]["text/html"])
    plots = {name: shown[name]["application/vnd.plotly.v1+json"]["data"] for name in ("plot", "dispatch")}
    assert [trace["name"] for trace in plots["plot"]] == ["pv.power", "store.power", "diesel.power"]
    assert plots["dispatch"][-1]["name"] == "site.load"
    assert plots["plot"][0]["x"][1].startswith("2025-02-20T01:00")
