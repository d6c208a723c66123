"""Two queues, a dependency, and a job that fails."""
import time

import redis
import rq

import job

connection = redis.Redis.from_url(job.REDIS_URL)
queues = [rq.Queue(name, connection=connection) for name in ("high", "default")]

failing = queues[0].enqueue(job.fail)
jobs = [queues[n % 2].enqueue(job.square, n) for n in range(job.JOBS - 1)]
jobs.append(queues[0].enqueue(job.square, job.JOBS - 1, depends_on=jobs[-1]))

for each in [failing, *jobs]:
    while each.get_status() not in ("finished", "failed"):
        time.sleep(0.1)

job.expect([each.return_value() for each in jobs], [n * n for n in range(job.JOBS)])
job.expect(queues[0].failed_job_registry.get_job_ids(), [failing.id])
job.expect(sum(queue.finished_job_registry.count for queue in queues), job.JOBS)
job.expect(rq.Worker.count(connection=connection), 2)
print(f"RQ {rq.VERSION}, redis-py {redis.__version__}")
