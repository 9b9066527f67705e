"""The page that the real global app serves, on Open vSwitch."""

import re

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.lab_rig import SQUARE, body, connect, flows
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab, SlowSwitch

expect = pytest.importorskip("playwright.sync_api").expect

pytestmark = pytest.mark.ovs

TOKEN = "a-token-for-the-page-0123456789abcdef"


def post(lab, configuration, wait_s):
    path = f"/ezsegway/v1/updates?wait={wait_s}"
    return lab.global_app.request("POST", path, configuration_json(configuration))[1]


def test_it_follows_an_update_and_then_shows_faults(visit, tmp_path):
    scenario = example("figure1").wired()
    # Red waits for room at s6, so a slow s6 makes that last long enough to watch.
    with Lab(scenario.topology, slow={"s6": SlowSwitch(lag_ms=1500)}) as lab:
        lab.start()
        user = visit(lab.api_url + "/")
        page, headline = user.page, user.page.locator("#headline h2")
        assert "default-src 'none'" in user.response.headers["content-security-policy"]
        expect(page.locator("#summary")).to_have_text("7 switches · 8 links · 0 flows")
        assert post(lab, scenario.current, 60)["status"] == "completed"
        post(lab, scenario.target, 0)
        page.wait_for_selector("main:has-text('Update 2: running') ~ aside :text('waits for room')")
        expect(headline).to_have_text("Update 2: completed")
        user.press("Links")
        assert user.rows()["s2 → s3"][0] == user.rows()["s3 → s4"][0] == "50%"
        user.press("Flows")
        user.seek(1000)
        assert "on s6 → s3, until blue frees it" in user.rows()["red"][1]

        with page.expect_download() as download:
            user.press("Save as HTML")
        download.value.save_as(tmp_path / "saved.html")
        later = visit((tmp_path / "saved.html").as_uri())
        later.seek(1000)
        assert later.rows() == user.rows()

        user.row("The network now", "#updates").click()
        with lab.probes(scenario.target, only=["red"]):
            expect(user.row("red")).to_contain_text(re.compile(r"measured \d+(\.\d)? kbit/s"))
        drain = {"link": ["s3", "s7"], "partial": True}
        assert lab.global_app.request("POST", "/ezsegway/v1/drain", drain)[0] == 202
        expect(page.locator("#map text.drained")).to_have_text("drained")
        expect(headline).to_have_text("Update 3: completed")
        user.row("The network now", "#updates").click()
        lab.cut_link("s4", "s5")
        expect(user.row("red")).to_contain_text("a link on its path is down")
        expect(page.locator("#map text.down")).to_have_text("✕ down")
        lab.agents["s7"].kill()
        expect(user.row("s7", "#troubles")).to_contain_text("does not answer")
        assert user.errors == []

        lab.global_app.kill()
        expect(page.locator("#notice")).to_contain_text("This view is stale")
        page.close()
        user.errors = [error for error in user.errors if "net::ERR_" not in error]


def test_it_shows_how_flows_are_protected_and_where_a_failure_has_left_them(visit):
    specs = {"voice": "backup", "web": "reroute"}
    wanted = flows(
        **{n: {"path": list("abd"), "volume": 1, "protection": p} for n, p in specs.items()}
    )
    with Lab(SQUARE) as lab:
        connect(lab).apply(body(wanted))
        user = visit(lab.api_url + "/")
        chosen = user.page.locator("#chosen")
        user.row("The network now", "#updates").click()
        user.row("voice").click()
        expect(chosen).to_contain_text("ProtectionbackupBackupa → c → d")
        expect(chosen).not_to_contain_text("Unprotected")
        lab.cut_link("b", "d")
        expect(user.row("Update 2", "#updates")).to_contain_text("completedaround a failure")
        user.row("The network now", "#updates").click()
        expect(user.row("web")).to_contain_text("rerouteda → c → d")
        expect(user.row("voice")).to_contain_text("on backupa → c → d")
        expect(chosen).to_contain_text(
            "Unprotected againsta \N{EN DASH} c, as it has no backup path"
        )
        user.page.close()


def test_it_asks_for_the_token_and_shares_the_port_with_ofctl_rest(visit, tmp_path):
    pytest.importorskip("ryu")
    (tmp_path / "token").touch(0o600)
    (tmp_path / "token").write_text(TOKEN)
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    with Lab(example("figure3").topology, agents=False) as lab:
        env = {"EZSEGWAY_TOKEN_FILE": str(tmp_path / "token")}
        app = lab.start_global_app("ryu.app.ofctl_rest", env=env)
        user = visit(lab.api_url + "/")
        page = user.page
        for token, hint in (("wrong", "token file"), (TOKEN, "refused")):
            expect(page.get_by_role("alert")).to_contain_text(hint)
            page.get_by_label("Token", exact=True).fill(token)
            page.keyboard.press("Enter")
        expect(page.locator("#headline")).to_contain_text("There is no topology yet")
        app.request("PUT", "/ezsegway/v1/topology", topology_json(lab.topology), bearer)
        page.reload()
        expect(page.locator("#map circle")).to_have_count(4)
        assert app.request("GET", "/stats/switches", headers=bearer)[0] == 200

        with page.expect_download() as download:
            user.press("Save as HTML")
        assert TOKEN.encode() not in download.value.path().read_bytes()
        assert not any(TOKEN in url for url in [page.url, *user.requests])
        page.close()
        assert ["401" in error for error in user.errors] == [True, True]
        user.errors.clear()
