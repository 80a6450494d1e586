"""Who may use the panel's server."""

import json
import re
import socket
from functools import partial
from urllib.parse import urlsplit

import pytest

from cosim import SetupError, System
from tests.support.models import Gain, table
from tests.support.panel import Remote, paused
from tests.support.waiting import free_port

CHANGE = json.dumps({"target": "gain.gain", "action": "set", "value": 2})


def system():
    built = System(1)
    built.add("gain", Gain(), native=False)
    return built


@pytest.fixture(scope="module")
def remote():
    with paused(partial(system().run, 2), realtime=False) as remote:
        yield remote
    assert remote.result.summary["panel_changes"] == 0


@pytest.mark.parametrize(
    "wrong",
    [
        {"query": ""},
        {"query": "token=guess"},
        {"query": "token=%C3%A9"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_a_request_needs_the_token_and_the_pages_own_origin(remote, wrong):
    for method, path in [
        ("GET", "/"),
        ("GET", "/state"),
        ("GET", "/catalogue"),
        ("POST", "/change"),
        ("POST", "/resume"),
    ]:
        answer = remote.request(method, path, CHANGE if method == "POST" else None, **wrong)
        assert (answer.status, "gain" in answer.text) == (403, False)
    assert (remote.state()["status"], remote.state()["waiting"]) == ("paused", 0)


def test_a_link_or_a_tunnel_may_open_the_page(remote):
    link = {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"}
    assert [remote.request("GET", path, **link).status for path in ("/", "/state")] == [200, 403]
    assert remote.request("GET", "/state", Host="localhost:9", Origin="http://localhost:9").status == 200


def test_the_page_names_no_other_address_and_may_load_nothing(remote):
    page = remote.request("GET", "/")
    assert not re.search(r"https?:|src=", page.text)
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none';")


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("GET", "/page.js", None, 404),
        ("POST", "/state", "{}", 404),
        ("POST", "/change", "{", 422),
        ("POST", "/change", "[]", 422),
        ("POST", "/change", b"\xff", 422),
        pytest.param("POST", "/change", "[" * 60_000, 422, id="nested"),
        ("POST", "/trends", '{"signals": ["gain.nothing"]}', 422),
        ("POST", "/trends", '{"signals": 3}', 422),
    ],
)
def test_a_malformed_request_gets_an_answer(remote, method, path, body, status):
    assert remote.request(method, path, body).status == status


def test_a_client_that_stalls_holds_up_neither_the_run_nor_its_end(tmp_path, wall):
    with socket.socket() as stalled:

        def stall(remote):
            stalled.connect(("127.0.0.1", urlsplit(remote.address).port))
            stalled.sendall(b"POST /change HTTP/1.1\r\nContent-Length: 100\r\n\r\n{")
            assert remote.state()["status"] == "running"

        result = system().run(3, live=(remote := Remote(stall)), out=tmp_path)
        assert result.status == "completed"
    token = remote.address.partition("token=")[2].encode()
    assert not any(token in path.read_bytes() for path in tmp_path.iterdir() if path.is_file())


def test_it_prints_a_new_address_on_loopback_and_paces_the_run(capsys, wall):
    port = free_port()
    results = [system().run(1, live=port) for _ in range(2)]
    tokens = re.findall(
        rf"panel is at http://127\.0\.0\.1:{port}/\?token=(\S{{32}})\n", capsys.readouterr().err
    )
    assert len(set(tokens)) == 2
    assert results[0].summary["realtime"]["factor"] == 1


def test_a_port_in_use_is_refused_before_the_folder_is_touched(tmp_path):
    system().run(1, out=tmp_path, report=False)
    before = (tmp_path / "summary.json").read_bytes()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SetupError, match="cannot listen"):
        system().run(1, live=taken.getsockname()[1], out=tmp_path, overwrite=True)
    assert (tmp_path / "summary.json").read_bytes() == before


@pytest.mark.parametrize("live", [0, -1, 65536, "yes", 80.5])
def test_live_is_checked(live):
    with pytest.raises(SetupError, match="live: "):
        system().run(1, live=live)


def test_a_table_alone_can_be_shown(wall):
    tables = System(1)
    tables.add("site", table([0, 4], x=[3, 5]))
    with paused(tables.run) as remote:
        assert remote.state()["samples"][0][3] == {"site.x": 3}
