"""Real libraries, unchanged, each through a flow in applications/."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import redis

from servers import PATIENCE, wait_until

FLOWS = Path(__file__).parent / "applications"
RUNNERS = {".py": sys.executable, ".rb": "/usr/bin/ruby", ".js": "node", ".php": "/usr/bin/php"}
pytestmark = pytest.mark.parametrize("threads", ["1", "4"])


def launch(flow, server, *args):
    path = FLOWS / flow
    env = {"PORT": str(server.port), "NODE_PATH": "/usr/share/nodejs", "PATH": os.environ["PATH"]}
    env["REDIS_OM_URL"] = f"redis://127.0.0.1:{server.port}"
    return {"args": [RUNNERS[path.suffix], path, *args], "env": env, "cwd": server.folder}


def work_through(flow, server, queue, total):
    client = redis.Redis("127.0.0.1", server.port)
    with subprocess.Popen(**launch(flow, server, "work", queue)) as worker:
        try:
            wait_until(
                f"{queue} is done",
                lambda: client.scard("done") >= total or worker.poll() is not None,
            )
            worker.terminate()
            worker.wait(PATIENCE)
        finally:
            worker.kill()
    assert client.scard("done") == total


@pytest.mark.parametrize(
    "flow", ["bullmq_flow.py", "celery_flow.py", "rq_flow.py", "sidekiq_flow.rb"]
)
def test_a_queue_finishes_every_job_across_a_restart(start, flow, threads):
    server = start("troupe", "--io-threads", threads, "--appendonly", "yes")
    subprocess.run(**launch(flow, server, "enqueue"), check=True, timeout=PATIENCE)
    work_through(flow, server, "first", 9)
    server.restart()
    work_through(flow, server, "second", 18)
    attempts = redis.Redis("127.0.0.1", server.port, decode_responses=True).hgetall("attempts")
    assert attempts == {name: "2" if "flaky" in name else "1" for name in attempts}


@pytest.mark.parametrize(
    "flow",
    [
        "django_cache.py",
        "node_redis.js",
        "phpredis.php",
        "redis_om_flow.py",
        "redis_py_search.py",
        "redisvl_flow.py",
    ],
)
def test_a_client_library_passes_its_flow(start, flow, threads):
    server = start("troupe", "--io-threads", threads)
    assert subprocess.check_output(**launch(flow, server), timeout=PATIENCE) == b"passed\n"


def test_langgraph_resumes_a_thread_after_a_restart(start, threads):
    server = start("troupe", "--io-threads", threads, "--appendonly", "yes")
    for phase in "write", "read":
        flow = launch("langgraph_flow.py", server, phase)
        assert subprocess.check_output(**flow, timeout=PATIENCE) == b"passed\n"
        server.restart()
