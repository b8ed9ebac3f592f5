import sys

from celery import Celery
from jobs import JOBS, PORT, perform

URL = f"redis://127.0.0.1:{PORT}"
app = Celery("flow", broker=f"{URL}/1", backend=f"{URL}/2")


@app.task(name="job", autoretry_for=[RuntimeError], default_retry_delay=0.1, acks_late=True)
def job(name):
    perform(name)
    return name


if sys.argv[1] == "enqueue":
    for queue, name, delay in JOBS:
        job.apply_async([name], queue=queue, countdown=delay)
else:
    app.worker_main(["worker", "--pool=solo", "--without-mingle", "--queues", sys.argv[2]])
