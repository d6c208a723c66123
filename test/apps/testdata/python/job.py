import os

JOBS = int(os.environ["JOBS"])
REDIS_URL = os.environ["REDIS_URL"]


def square(number):
    with open(os.environ["LEDGER"], "a") as ledger:
        ledger.write(f"{number}\n")
    return number * number


def fail():
    raise ValueError("meant to fail")


def expect(got, want):
    if got != want:
        raise SystemExit(f"got {got!r}, want {want!r}")
