import gzip
import shutil
import ssl
import subprocess
from base64 import b64encode
from datetime import date

import ncompress
import numpy as np
import pytest
import yaml
from archives import Ftp, Http, serving
from commands import TRF, snakemake, trf_here

import trfcore
from trfcore.campaign.centre_files import centre_files, downloads
from trfcore.campaign.fingerprints import HOME
from trfcore.campaign.plan import plan_jobs
from trfcore.config.downloads import Download
from trfcore.config.reading import read_config
from trfcore.download.fetching import Limits, wanted_files
from trfcore.download.reporting import fetch_and_report
from trfcore.errors import TrfError

PACKINGS = {"snx": bytes, "snx.gz": gzip.compress, "snx.Z": lambda it: ncompress.compress(it)}


@pytest.fixture(autouse=True)
def netrc(tmp_path, monkeypatch):
    """Neither the user's logins nor a proxy take part."""
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "*")
    return tmp_path / "netrc"


def solutions(days, ending="snx"):
    def text(day):
        rows = "".join(f" {value}\n" for value in np.random.default_rng(day).random(2000))
        return f"%=SNX 2.02\n+FILE/COMMENT\n{rows}-FILE/COMMENT\n%ENDSNX\n".encode()

    return {f"a{day:03d}.{ending}": PACKINGS[ending](text(day)) for day in days}


def span(server, days, scheme="http", ending="snx"):
    url = f"{scheme}://127.0.0.1:{server.port}/{{yyyy}}/a{{doy}}.{ending}"
    return {"url": url, "start": "2020-01-01", "end": f"2020-01-{days:02d}", "to": "data"}


def campaign(folder, download, **centre):
    centres = {"AAA": {"download": download, **centre}}
    stack = {"datum": dict.fromkeys(("origin", "scale", "orientation"), "internal")}
    content = {"name": "T", "reference_epoch": 2020}
    content["techniques"] = {"gnss": {"centres": centres, "stack": stack}}
    (folder / "config.yaml").write_text(yaml.safe_dump(content))
    return folder / "config.yaml"


def fetch(config, retries=2, timeout=5):
    fetch_and_report(downloads(read_config(config)), Limits(4, retries, timeout, pause=0.01))


def saved(folder):
    return {path.name: path.read_bytes() for path in (folder / "data").iterdir()}


def basic(login):
    return "Basic " + b64encode(login.encode()).decode()


def test_placeholders_follow_the_calendar():
    url = "https://archive.invalid/{gps_week}/{dow}_{yyyy}_{YY}{mm}{dd}_{doy}_{mon}"
    days = Download(url=url, start="1999-01-02", end="1999-01-10", step_days=4, to=".").files()
    assert [each.url.split("/", 3)[3] for each in days] == [
        "0990/6_1999_990102_002_JAN",
        "0991/3_1999_990106_006_JAN",
        "0992/0_1999_990110_010_JAN",
    ]


def test_the_example_configs_name_the_archives_files():
    names = {}
    for path in (HOME / "examples/archives").glob("*.yaml"):
        assert "not been tried against" in " ".join(path.read_text().replace("#", "").split())
        for each in wanted_files(downloads(read_config(path))):
            names[path.stem, each.day] = each.path.name
    assert names["igs", date(2022, 11, 26)] == "igs22P22376.snx.Z"
    assert names["igs", date(2022, 11, 27)] == "IGS0OPSSNX_20223310000_01D_01D_SOL.SNX.gz"
    assert names["ilrs", date(2020, 1, 11)] == "ilrsa.pos+eop.200111.v170.snx.gz"
    assert names["ivs", date(2020, 1, 9)] == "20JAN09XE_ivs2020a.snx.gz"
    assert names["ids", date(2020, 1, 12)] == "ids20012wd16.snx.Z"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": "https://me:SECRET@archive.invalid/a{doy}"}, r"line \d+.*Put it in ~/.netrc"),
        ({"url": "file:///a{doy}"}, "starts with https://"),
        ({"url": "ftp://archive.invalid/a{week}"}, "'{week}' is not one of"),
        ({"url": "ftp://archive.invalid/{doy}/"}, "one file's name"),
        ({"url": "ftp://archive.invalid/{doy}/a.snx"}, "would both be 'a.snx'"),
        ({"end": "2019-01-01"}, "before its start"),
        (
            {"start": "01/02/2020"},
            r"line 9: techniques.gnss.centres.AAA.download.start: .* not a date",
        ),
        ({"step_day": 7}, "Did you mean 'step_days'"),
    ],
)
def test_a_wrong_download_is_explained(tmp_path, change, message):
    good = {"url": "ftp://archive.invalid/a{doy}", "start": "2020-01-01", "end": "2020-01-03"}
    with pytest.raises(TrfError, match=message) as error:
        read_config(campaign(tmp_path, good | {"to": "data"} | change))
    assert "SECRET" not in str(error.value)


@pytest.mark.parametrize("ending", PACKINGS)
def test_a_bad_server_ends_in_the_right_files(tmp_path, capsys, ending):
    files = solutions([*range(1, 10), 11], ending)
    faults = ["stall", "cut", "cut without length", "cut with its length", 429, 503]
    with serving(Http, files) as server:
        for name, fault in zip(files, faults, strict=False):
            server.faults[name] = [fault] * 3
        server.faults[f"a007.{ending}"] = ["login page"]
        config = campaign(tmp_path, span(server, 11, ending=ending))
        with pytest.raises(TrfError, match="7 file"):
            fetch(config, retries=1, timeout=0.3)
        assert saved(tmp_path) == dict(list(files.items())[7:])
        said = capsys.readouterr().out
        assert "3 fetched, 0 there already, 1 missing, 7 failed" in said
        assert "does not have it\n    2020-01-10" in said
        server.requests.clear()
        fetch(config, timeout=0.3)
        assert saved(tmp_path) == files
        assert not {name for name, *_ in server.requests} & set(list(files)[7:])


def test_ftp_survives_the_same_and_logs_in(tmp_path, capsys, netrc):
    files = solutions([1, 2, 3, 5, 6, 7], "snx.Z")
    with serving(Ftp, files) as server:
        server.login = ("me", "SECRET")
        server.faults.update(zip(files, (["stall"], ["cut"], [450, 421]), strict=False))
        config = campaign(tmp_path, span(server, 7, "ftp", "snx.Z"))
        netrc.write_text("machine 127.0.0.1 login me password OLDSECRET")
        with pytest.raises(TrfError, match="7 file"):
            fetch(config)
        netrc.write_text("machine 127.0.0.1 login me password SECRET")
        fetch(config, retries=3, timeout=0.3)
    said = capsys.readouterr().out
    assert saved(tmp_path) == files
    assert "Check the login" in said and "1 missing" in said and "SECRET" not in said


def test_a_killed_fetch_leaves_no_part_of_a_file(tmp_path):
    files = solutions(range(1, 7))
    with serving(Http, files) as server:
        server.faults["a003.snx"] = ["stall"]
        config = campaign(tmp_path, span(server, 6))
        with subprocess.Popen([*TRF, "fetch", config, "--connections", "1"]) as process:
            assert server.stalling.wait(60)
            process.kill()
        hidden, *whole = sorted(saved(tmp_path))
        assert hidden.startswith(".a003") and whole == ["a001.snx", "a002.snx"]
        assert "4 fetched, 2 there already" in trf_here("fetch", config)
    assert saved(tmp_path) == files


def test_pauses_double_and_obey_the_server(tmp_path):
    with serving(Http, solutions([1, 2])) as server:
        server.faults.update({"a001.snx": [503] * 3, "a002.snx": ["wait"]})
        trf_here("fetch", campaign(tmp_path, span(server, 2)), "--pause", 0.05)
    first, second = (
        np.diff([time for name, time, _ in server.requests if name == wanted])
        for wanted in server.files
    )
    assert (first >= [0.05, 0.1, 0.2]).all() and second[0] >= 1


def test_a_server_that_always_fails_is_left_alone(tmp_path, capsys):
    with serving(Http, {}) as server:
        server.login = "another"
        with pytest.raises(TrfError, match="31 file"):
            fetch(campaign(tmp_path, span(server, 31)))
        assert 20 <= len(server.requests) < 25 and "not tried" in capsys.readouterr().out
        server.login = None
        with pytest.raises(TrfError, match="has none of the files of gnss AAA"):
            fetch(campaign(tmp_path, span(server, 2)))


def test_files_are_saved_as_the_archive_has_them(tmp_path):
    files = solutions([1], "snx.gz")
    files["a002.snx.gz"] = gzip.compress(solutions([2])["a002.snx"].removesuffix(b"%ENDSNX\n"))
    with serving(Http, files) as server:
        server.faults["a001.snx.gz"] = ["declared gzip"]
        fetch(campaign(tmp_path, span(server, 2, ending="snx.gz")), retries=0)
    assert saved(tmp_path) == files


@pytest.mark.parametrize(
    ("entries", "passed_on"),
    [
        ("machine 127.0.0.1 login me password SECRET", None),
        ("default login me password SECRET", None),
        ("machine localhost login I password OWN default login me password SECRET", basic("I:OWN")),
    ],
)
def test_a_login_does_not_follow_a_redirect(tmp_path, capsys, netrc, entries, passed_on):
    netrc.write_text(entries)
    with serving(Http, {}) as first, serving(Http, solutions([1, 2])) as second:
        first.login, first.redirect = basic("me:SECRET"), f"http://localhost:{second.port}"
        second.faults["a002.snx"] = [403]
        with pytest.raises(TrfError, match="1 file"):
            fetch(campaign(tmp_path, span(first, 2)))
    assert [login for *_, login in second.requests] == [passed_on] * 2
    assert list(saved(tmp_path)) == ["a001.snx"]
    said = "".join(capsys.readouterr())
    assert "SECRET" not in said and "TOKEN" not in said


def test_a_damaged_netrc_is_not_quoted(tmp_path, netrc):
    netrc.write_text("machine 127.0.0.1 login me password two SECRET\n")
    with serving(Http, {}) as server, pytest.raises(TrfError, match="netrc, line") as error:
        fetch(campaign(tmp_path, span(server, 1)))
    assert "SECRET" not in str(error.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the test's certificate")
def test_https_checks_the_certificate_and_is_never_left(tmp_path, monkeypatch, capsys):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with serving(Http, solutions([1]), tls) as server, serving(Http, solutions([2])) as plain:
        with pytest.raises(TrfError):
            fetch(campaign(tmp_path, span(server, 1, "https")))
        assert "certificate is not trusted" in capsys.readouterr().out
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        fetch(campaign(tmp_path, span(server, 1, "https")))
        server.redirect = f"http://127.0.0.1:{plain.port}"
        with pytest.raises(TrfError):
            fetch(campaign(tmp_path, span(server, 2, "https")))
    assert saved(tmp_path) == solutions([1]) and not plain.requests


def test_a_centre_reads_what_it_downloads_and_a_run_downloads_nothing(tmp_path):
    with serving(Http, solutions([1, 3, 4]) | solutions([5], "snx.gz")) as server:
        spans = [span(server, 3), span(server, 5, ending="snx.gz") | {"start": "2020-01-05"}]
        for centre in ({"files": "data/*"}, {}):
            config = campaign(tmp_path, spans, **centre)
            with pytest.raises(TrfError, match=r"line \d+: .*Run `trf fetch"):
                plan_jobs(read_config(config), tmp_path / "results", 1)
        assert "a005.snx.gz" in trf_here("fetch", config, "--dry-run")
        assert not server.requests
        fetch(config)
    (tmp_path / "data/a004.snx").write_text("of a day beyond the span")
    paths, (note,) = centre_files(read_config(config), "gnss", "AAA")
    assert paths == [f"{tmp_path}/data/a00{name}" for name in ("1.snx", "3.snx", "5.snx.gz")]
    assert "lacks 1 of the files" in note and "2020-01-02" in note


def test_snakemake_fetches_by_its_rule_alone(tmp_path):
    with serving(Http, solutions([1, 2])) as server:
        options = [
            "-s",
            trfcore.SNAKEFILE,
            "--config",
            f"campaign={campaign(tmp_path, span(server, 3))}",
        ]
        assert "Run `trf fetch" in snakemake(tmp_path, *options, succeeds=False)
        assert not server.requests
        assert "2 fetched" in snakemake(tmp_path, "fetch", *options)
    assert saved(tmp_path) == server.files
