import sys
from datetime import timedelta

import redis
from jobs import JOBS, PORT, perform
from rq import Queue, Retry, Worker

connection = redis.Redis("127.0.0.1", PORT)

if sys.argv[1] == "enqueue":
    for queue, name, delay in JOBS:
        if delay:
            Queue(queue, connection).enqueue_in(timedelta(seconds=delay), perform, name)
        else:
            Queue(queue, connection).enqueue(perform, name, retry=Retry(max=1))
else:
    worker = Worker([sys.argv[2]], connection=connection)
    # On its way out, RQ waits a minute if the reply to UNSUBSCRIBE comes before it stops its reader.
    worker.unsubscribe = lambda: None
    worker.work(with_scheduler=True)
