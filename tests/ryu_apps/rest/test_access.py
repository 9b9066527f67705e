"""Who gets in."""

import socket

import pytest

from benchmarks.harness.global_app import GlobalApp, certificate, free_ports
from ezsegway_cli.client import ApiError, Client
from tests.support.bodies import flow, target

TOKEN = "an-example-token-for-tests"
KEY = "an-example-key-for-tests"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
    ids=str,
)
def test_another_sites_page_can_neither_read_nor_change(app, headers):
    for answer in (
        app.send("GET", "flows", None, headers),
        app.send("POST", "updates", target(flow("red")), headers),
    ):
        assert answer.status == 403 and "Access-Control-Allow-Origin" not in answer.headers
    assert app.client.status()["open_updates"] == []


def test_our_own_page_and_a_followed_link_are_let_in(app):
    own = {"Origin": app.url, "Sec-Fetch-Site": "same-origin"}
    assert app.send("POST", "plans", target(), own).status == 200
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Host": "localhost:80"}
    assert app.send("GET", "status", None, link).status == 200
    assert app.send("POST", "plans", target(), link).status == 403


def test_tls_and_a_token_guard_the_api_and_no_secret_is_logged(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    (tmp_path / "key").write_text(KEY)
    cert, key = certificate(tmp_path)
    files = {"token_file": tmp_path / "token", "key_file": tmp_path / "key"}
    with (
        GlobalApp(tmp_path, "--verbose", tls_cert=cert, tls_key=key, **files) as app,
        socket.create_connection(("127.0.0.1", app.port)),  # a client that never says hello
    ):
        with pytest.raises(ApiError, match="CERTIFICATE_VERIFY_FAILED"):
            Client(app.url, TOKEN).status()
        with pytest.raises(ApiError, match="no answer"):
            Client(app.url.replace("https", "http")).status()
        for wrong in (None, TOKEN[:-1], TOKEN + "x"):
            with pytest.raises(ApiError) as error:
                Client(app.url, wrong, cert).set_topology("b4")
            assert error.value.status == 401
        with pytest.raises(ApiError):
            Client(app.url, None, cert).request("GET", "/flows", query={"token": TOKEN})
        assert Client(app.url, None, cert).request("GET", "/openapi.json")["openapi"]
        assert Client(app.url, TOKEN, cert).set_topology("b4")["links"]
    assert not any(text in app.log for text in (TOKEN[:-1], KEY, "Traceback")), app.log


def test_it_does_not_listen_beyond_loopback_without_a_token(tmp_path):
    app = GlobalApp(tmp_path, api=f"0.0.0.0:{free_ports(1)[0]}")
    assert "EZSEGWAY_TOKEN_FILE" in app.refusal()


def test_half_of_the_tls_settings_do_not_mean_plain_http(tmp_path):
    assert "both tls_cert and tls_key" in GlobalApp(tmp_path, tls_cert="cert.pem").refusal()
