import pytest

from pvledger.errors import UserError
from pvledger_analysis.web import create_app
from pvledger_analysis.web.access import Access

PASSWORD = "correct horse ☀"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "hub.example", ""])
def test_any_address_but_loopback_needs_a_guard(host):
    with pytest.raises(UserError, match="--password-file"):
        Access().check_address(host)
    Access(PASSWORD).check_address(host)
    Access(behind_proxy=True).check_address(host)


def test_the_hub_refuses_to_start_unguarded(cli, tmp_path):
    result = cli("hub", "--db", tmp_path / "hub.db", "--http", "0.0.0.0:0")
    assert result.exit_code == 2
    assert "--behind-proxy" in result.stderr


def test_a_short_password_is_refused():
    with pytest.raises(UserError, match="at least 8"):
        Access("")


@pytest.mark.parametrize("path", ["/", "/sites/dairy/barn", "/api/v1/fleet", "/metrics", "/health"])
def test_a_password_guards_every_route(target, path):
    client = create_app(target, Access(PASSWORD)).test_client()
    assert client.get(path).status_code == 401
    assert client.get(path, auth=("anyone", "wrong")).status_code == 401
    assert client.get(path, auth=("anyone", PASSWORD)).status_code == 200


def test_the_password_is_also_a_bearer_token(target):
    client = create_app(target, Access("c2VjcmV0IHRva2Vu==")).test_client()
    headers = {"Authorization": "Bearer c2VjcmV0IHRva2Vu=="}
    assert client.get("/metrics", headers=headers).status_code == 200


def test_an_unguarded_hub_answers_only_to_loopback_names(target):
    def status(access, host):
        return create_app(target, access).test_client().get("/", headers={"Host": host}).status_code

    assert status(Access(), "[::1]:8080") == status(Access(), "127.0.0.1") == 200
    assert status(Access(), "rebound.example") == 403
    assert status(Access(behind_proxy=True), "pv.example") == 200
