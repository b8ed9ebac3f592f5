import asyncio
import os
import signal
import sys

from bullmq import Queue, Worker
from jobs import JOBS, PORT, QUEUES, perform

OPTIONS = {"connection": f"redis://127.0.0.1:{PORT}"}


async def enqueue():
    queues = {name: Queue(name, OPTIONS) for name in QUEUES}
    for priority, (queue, name, delay) in enumerate(JOBS):
        retry = {"attempts": 2, "backoff": {"type": "fixed", "delay": 100}}
        options = {"delay": delay * 1000, "priority": priority % 3, **retry}
        await queues[queue].add("job", {"name": name}, options)
    for queue in queues.values():
        assert await queue.getJobCountByTypes("waiting", "prioritized", "delayed") == 9
        await queue.close()


async def work(queue):
    async def process(job, _):
        await job.updateProgress(50)
        perform(job.data["name"])

    # The library's close() can hang if it meets a fetch, so this ends once every job is recorded.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    completed = asyncio.Queue()
    worker = Worker(queue, process, {**OPTIONS, "concurrency": 2})
    worker.on("completed", lambda job, _: completed.put_nowait(job))
    for _ in range(9):
        await completed.get()
    assert await Queue(queue, OPTIONS).getJobCountByTypes("completed") == 9
    os._exit(0)


asyncio.run(enqueue() if sys.argv[1] == "enqueue" else work(sys.argv[2]))
