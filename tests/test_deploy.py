"""The systemd units and their settings files."""

import re
import shutil
import subprocess
import sys

import pytest

from benchmarks.harness.global_app import ROOT, GlobalApp, certificate
from ezsegway_cli.client import Client

DEPLOY = ROOT / "deploy"
SECRETS = {"agent": ["ctl_privkey"], "global": ["ctl_privkey", "token_file", "tls_key", "etcd_key"]}


def unit(app):
    return (DEPLOY / f"ezsegway-{app}.service").read_text()


def credentials(app, directive):
    return dict(re.findall(rf"^{directive}=([^:]+):(.*)$", unit(app), re.M))


def settings(app):
    """Also those that are commented out."""
    return dict(re.findall(r"^#?(\w+) = (.*)$", (DEPLOY / f"{app}.conf").read_text(), re.M))


@pytest.mark.parametrize("app", SECRETS)
def test_each_secret_reaches_the_dynamic_user_as_an_optional_credential(app):
    for name in SECRETS[app]:
        folder, _, credential = settings(app)[name].rpartition("/")
        assert folder == f"/run/credentials/ezsegway-{app}.service"
        assert credentials(app, "LoadCredential")[credential] == f"/etc/ezsegway/{credential}"
        assert credential in credentials(app, "SetCredential")
    assert "key" in credentials(app, "LoadCredential").keys() - credentials(app, "SetCredential")


def test_the_stand_in_for_a_missing_token_is_no_token(tmp_path):
    token = tmp_path / "token"
    token.write_text(credentials("global", "SetCredential")["token"])
    assert "must hold from 16" in GlobalApp(tmp_path, token_file=token).refusal()


def test_the_global_app_serves_with_the_secrets_of_its_example(tmp_path):
    pem, _ = certificate(tmp_path, "api")
    (tmp_path / "token").write_text("0123456789abcdef")
    chosen = {
        name: tmp_path / settings("global")[name].rpartition("/")[2]
        for name in ("token_file", "tls_cert", "tls_key")
    }
    with GlobalApp(tmp_path, f"--config-file={DEPLOY / 'global.conf'}", **chosen) as app:
        assert Client(app.url, "0123456789abcdef", pem).status()["role"] == "leader"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("app", SECRETS)
def test_systemd_has_no_objection(app, tmp_path):
    file = tmp_path / f"ezsegway-{app}.service"
    file.write_text(re.sub(r"(?<=^ExecStart=)\S+", sys.executable, unit(app), flags=re.M))
    check = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    assert check.returncode == 0 and file.name not in check.stderr, check.stderr
