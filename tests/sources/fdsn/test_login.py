"""Restricted data: passwords, EIDA tokens, and where they must never go."""

import pickle

import pytest
from support.archives import END, START, samples
from support.fdsn_server import FaultyServer

from obspy_scusum.errors import SettingsError
from obspy_scusum.sources import ClientSource, FDSNSource, StationList
from obspy_scusum.sources.fdsn import login
from obspy_scusum.sources.fdsn.address import secured
from obspy_scusum.sources.fdsn.login import without_secrets

TOKEN = "-----BEGIN PGP MESSAGE-----\n\nxxxxxxs3cret-token\n-----END PGP MESSAGE-----"


@pytest.fixture(autouse=True)
def restricted(server):
    server.login, server.token, server.restricted = ("someone", "s3cret-word"), TOKEN, {"BBB"}
    login.issued.clear()


@pytest.fixture
def log_in(monkeypatch):
    def set_login(user="someone", password="s3cret-word"):
        monkeypatch.setenv("SCUSUM_FDSN_USER", user)
        monkeypatch.setenv("SCUSUM_FDSN_PASSWORD", password)

    return set_login


def traces_left(used, folder, *texts):
    """Everything in which a secret could have been left behind."""
    written = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    return pickle.dumps(used) + written + f"{used}{texts}".encode()


def test_a_login_works_and_is_kept_nowhere(server, source, stations, log_in, tmp_path, caplog):
    caplog.set_level("DEBUG")
    log_in(password="s3cret-wrong")
    used = source(cache=tmp_path)
    refused = used.fetch(stations, START, END).summary()
    assert ("SCUSUM_FDSN_PASSWORD" in refused, len(server.seen)) == (True, 2)
    log_in()
    assert len(pickle.loads(pickle.dumps(used)).fetch(stations, START, START + 9).stream) == 6
    server.always, server.excuse = 500, "someone:s3cret-word"
    quoted = used.fetch(stations, START, END).summary()
    assert "Error 500: ***:***" in quoted
    assert b"s3cret" not in traces_left(used, tmp_path, refused, quoted, caplog.text, login.current_login())


def test_a_password_in_the_url_is_refused_and_not_echoed():
    with pytest.raises(SettingsError, match="SCUSUM_FDSN_PASSWORD") as error:
        FDSNSource("http://me:s3cret@127.0.0.1")
    assert "s3cret" not in str(error.value)


def test_a_users_own_client_does_not_tell_its_password(stations):
    class Client:
        password = "s3cret-own"

        def get_waveforms(self, *request):
            raise OSError(f"refused {self.password}")

    assert ClientSource(Client()).fetch(stations, START, END).failed["XX.AAA..HH?"] == "OSError: refused ***"


@pytest.mark.parametrize("patterns", [["XX.*"], ["XX.AAA", "XX.BBB", "XX.CCC"]])
def test_a_login_asks_again_for_what_was_hidden(server, source, record, log_in, tmp_path, patterns):
    cached, stations = source(cache=tmp_path), StationList(patterns)
    assert len(cached.fetch(stations, START, END).stream.select(station="BBB")) == 0
    for user in ("someone", "someone", ""):
        log_in(user, user and "s3cret-word")
        assert samples(cached.fetch(stations, START, END).stream) == samples(record)
    assert len(server.queries) == 2


def test_so_does_another_login_but_not_for_channels_that_are_here(server, source, record, log_in, tmp_path):
    cached, stations = source(cache=tmp_path), StationList(trace.id for trace in record)
    server.stream = record.select(station="[AC]*")
    log_in()
    cached.fetch(stations, START, END)
    server.stream, server.login = record, ("other", "s3cret-word")
    log_in("other")
    assert samples(cached.fetch(stations, START, END).stream) == samples(record)
    assert [line.split()[1] for line in server.queries[1].splitlines()] == ["BBB", "BBB"]


@pytest.mark.parametrize("no_data", [204, 404])
@pytest.mark.parametrize("how", ["before the challenge", "after it"])
def test_queryauth_404_is_about_the_login(server, source, stations, record, log_in, tmp_path, how, no_data):
    server.no_data = no_data
    server.lacks, server.faults = (set(), [404]) if how == "after it" else ({"queryauth"}, [])
    log_in()
    fetched = source(cache=tmp_path).fetch(stations, START, END)
    assert (fetched.missing, tuple(fetched.failed)) == ((), stations.patterns)
    assert "takes no login" in fetched.summary()
    server.lacks = set()
    assert samples(source(cache=tmp_path).fetch(stations, START, END).stream) == samples(record)


def test_404_for_no_data_is_still_no_data_with_a_login(server, source, stations, log_in):
    server.no_data = 404
    log_in()
    fetched = source().fetch(stations, END + 100, END + 200)
    assert (fetched.missing, fetched.failed) == (stations.patterns, {})


@pytest.mark.parametrize("by_token", [False, True])
def test_a_redirect_is_named_and_gets_no_login(server, source, stations, log_in, monkeypatch, by_token):
    monkeypatch.setenv("SCUSUM_FDSN_TOKEN", TOKEN) if by_token else log_in()
    with FaultyServer(server.stream) as other:
        other.login, other.token, server.moved_to = server.login, TOKEN, other.url
        summary = source().fetch(stations, START, END).summary()
    assert f"redirects to {other.url}" in summary
    assert "PASSWORD" not in summary
    assert len(other.seen) == (0 if by_token else 1)
    assert "Authorization" not in str(other.seen)


def test_open_data_still_comes_after_a_redirect(server, source, stations, record, log_in, tmp_path, caplog):
    log_in()
    with FaultyServer(record) as other:
        other.restricted, server.moved_to = {"BBB"}, f"{other.url}/fdsnws/dataselect/1/query#"
        fetched = source(cache=tmp_path).fetch(stations, START, END)
    assert (len(fetched.stream.merge()), fetched.missing, list(fetched.failed)) == (4, (), ["XX.BBB..HH?"])
    assert f"redirects to {other.url}" in caplog.text
    server.moved_to = None
    assert samples(source(cache=tmp_path).fetch(stations, START, END).stream) == samples(record)


def test_a_redirect_within_the_host_keeps_the_login(server, source, stations, record, log_in):
    server.faults = ["redirect"]
    log_in()
    assert samples(source().fetch(stations, START, END).stream) == samples(record)


@pytest.mark.parametrize("saved", [None, "utf-8", "utf-16"])
def test_an_eida_token_is_redeemed_and_renewed(
    server, source, stations, monkeypatch, tmp_path, caplog, saved
):
    caplog.set_level("DEBUG")
    if saved:
        (tmp_path / "token").write_text(TOKEN, saved, newline="\r\n")
    monkeypatch.setenv("SCUSUM_FDSN_TOKEN", str(tmp_path / "token") if saved else TOKEN)
    used = source(cache=tmp_path / "cache")
    for start, password, redeemed in ((0, "s3cret-1", 1), (10, "s3cret-1", 1), (20, "s3cret-2", 2)):
        server.login = ("temporary", password)
        assert len(used.fetch(stations, START + start, START + start + 9).stream) == 6
        assert sum(path.endswith("/auth") for _, path, *_ in server.seen) == redeemed
    server.always, server.excuse = 500, f"s3cret-2 {TOKEN}"
    quoted = used.fetch(stations, START, END).summary()
    assert b"s3cret" not in traces_left(used, tmp_path / "cache", quoted, caplog.text, login.current_login())


@pytest.mark.parametrize(("lacks", "advice"), [(set(), "may have expired"), ({"auth"}, "gives no login")])
def test_a_refused_token_is_said_once_and_not_quoted(server, source, stations, monkeypatch, lacks, advice):
    server.token, server.lacks = "another", lacks
    monkeypatch.setenv("SCUSUM_FDSN_TOKEN", TOKEN)
    fetched = source().fetch(stations, START, END)
    assert (fetched.missing, len(server.seen)) == ((), 1)
    assert advice in fetched.summary()
    assert "s3cret" not in fetched.summary()


@pytest.mark.parametrize("given", ["s3cret-cut", "s3cret" * 999, __file__.replace("login", "gate")], ids=len)
def test_what_is_no_token_is_not_sent(server, source, stations, monkeypatch, given):
    monkeypatch.setenv("SCUSUM_FDSN_TOKEN", given)
    with pytest.raises(SettingsError, match="SCUSUM_FDSN_TOKEN") as error:
        source().fetch(stations, START, END)
    assert ("s3cret" in str(error.value), server.seen) == (False, [])


def test_a_token_leaves_this_machine_only_over_https():
    assert secured("http://node.invalid:80/fdsnws/auth") == "https://node.invalid/fdsnws/auth"
    assert secured("http://node.invalid:8080/auth") == "https://node.invalid:8080/auth"
    assert secured("http://127.0.0.1:8/auth") == "http://127.0.0.1:8/auth"


def test_a_short_user_name_is_blanked_without_spoiling_other_words(monkeypatch):
    monkeypatch.setenv("SCUSUM_FDSN_USER", "ed")
    monkeypatch.setenv("SCUSUM_FDSN_PASSWORD", "a b")
    said = without_secrets('login failed for "ed" (user%3Ded, xa%20bx)')
    assert said == 'login failed for "***" (user%3D***, x***x)'
