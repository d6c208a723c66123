"""Redis is the broker and the result backend."""
import celery
import kombu
import redis

import job

app = celery.Celery("celery_app", broker=job.REDIS_URL, backend=job.REDIS_URL)


@app.task(name="square")
def square(number):
    return job.square(number)


@app.task(name="second_try", bind=True)
def second_try(task, number):
    if task.request.retries == 0:
        raise task.retry(countdown=0.1)
    return job.square(number)


@app.task(name="total")
def total(numbers):
    return sum(numbers)


def main():
    half = job.JOBS // 2
    results = [second_try.delay(0), square.apply_async([1], countdown=1)]
    results += [square.apply_async([n], priority=n % 10) for n in range(2, half)]
    chord = celery.chord(square.s(n) for n in range(half, job.JOBS))(total.s())

    job.expect([result.get() for result in results], [n * n for n in range(half)])
    job.expect(chord.get(), sum(n * n for n in range(half, job.JOBS)))
    job.expect(len(app.control.ping(timeout=60, limit=2)), 2)
    print(f"Celery {celery.__version__}, kombu {kombu.__version__}, redis-py {redis.__version__}")


if __name__ == "__main__":
    main()
