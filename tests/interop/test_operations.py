"""An operator's tools work: TLS clients, redis-cli's surveys, the exporter and promtool."""

import re
import subprocess
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
import redis

import certificates
from servers import PATIENCE, free_port, program, wait_until

PROMETHEUS = Path(__file__).parents[2] / "target/prometheus/usr/bin"


def cli(port, *args):
    return [program("redis-8.0", "cli"), "-p", str(port), *args]


def output(command, **options):
    return subprocess.check_output(command, text=True, timeout=PATIENCE, **options)


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), opener.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE) as page:
        return page.read().decode()


@pytest.mark.parametrize("protocol", ["TLSv1.2", "TLSv1.3"])
def test_openssl_clients_connect(start, tmp_path, protocol):
    port, flags = free_port(), certificates.issue(tmp_path)
    flags += [
        "--tls-key-file",
        f"{tmp_path}/locked.pem",
        "--tls-key-file-pass",
        certificates.PASSPHRASE,
    ]
    start("troupe", "--tls-port", str(port), "--tls-protocols", protocol, *flags)
    tls = certificates.client_flags(tmp_path)
    assert output(cli(port, *tls, "-x", "SET", "k"), input="v" * 500_000) == "OK\n"
    assert output(cli(port, *tls, "GET", "k")) == "v" * 500_000 + "\n"
    load = [
        program("redis-8.0", "benchmark"),
        "-p",
        str(port),
        *tls,
        "-n",
        "2000",
        "-P",
        "9",
        "-c",
        "5",
    ]
    assert "INCR" in output([*load, "-t", "incr", "-q"])
    assert "executor" in output([program("troupe"), "top", "-p", str(port), *tls, "-i", "0"])
    health = [program("troupe"), "healthcheck", "--bind", "127.0.0.1", "--port", "0"]
    assert output([*health, "--tls-port", str(port)]) == "TLS\n"


def test_cli_surveys_memory_use_and_latency(start):
    server = start("troupe", "--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0")
    client = redis.Redis(port=server.port)
    client.mset({"large": "x" * 50_000, "popular": 1})
    for _ in range(30):
        client.get("popular")
    assert re.search(r'Biggest +string found "large"', output(cli(server.port, "--memkeys")))
    assert re.search(r'counter: 3\d\s+keyname: "popular"', output(cli(server.port, "--hotkeys")))
    assert len(output(cli(server.port, "--latency", "-i", "0.1")).split()) == 4
    with subprocess.Popen(
        ["stdbuf", "-oL", *cli(server.port, "--stat")], stdout=subprocess.PIPE
    ) as stat:
        lines = [stat.stdout.readline() for _ in range(3)]
        stat.kill()
    assert re.match(rb"2 +[\d.]+[KM] +\d+ +0 +\d+ \(\+0\)", lines[2])


def test_the_exporter_reads_everything_that_it_asks_for(troupe):
    redis.Redis(port=troupe.port).set("k", "v", ex=100)
    port = free_port()
    flags = [f"-redis.addr=127.0.0.1:{troupe.port}", f"-web.listen-address=127.0.0.1:{port}"]
    command = [
        PROMETHEUS / "prometheus-redis-exporter",
        *flags,
        "-export-client-list",
        "-check-keys=k",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as exporter:
        try:
            wait_until("the exporter answers", lambda: fetch(port, "/health"))
            page = fetch(port, "/metrics")
        finally:
            exporter.kill()
        assert "level=error" not in exporter.stderr.read()
    for line in (
        "redis_up 1",
        'redis_db_keys_expiring{db="db0"} 1',
        'redis_commands_total{cmd="set"} 1',
        'redis_key_size{db="db0",key="k"} 1',
        "redis_slowlog_length",
        "redis_memory_used_bytes",
        "redis_config_maxmemory 0",
    ):
        assert f"\n{line}" in page


def test_promtool_accepts_the_metrics(start):
    port = free_port()
    server = start("troupe", "--metrics-port", str(port), "--appendonly", "yes")
    redis.Redis(port=server.port).set("k", "v")
    wait_until("the command is counted", lambda: 'command="set"' in fetch(port, "/metrics"))
    check = [PROMETHEUS / "promtool", "check", "metrics"]
    assert output(check, input=fetch(port, "/metrics"), stderr=subprocess.STDOUT) == ""
