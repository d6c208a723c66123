"""A site with its cache and sessions in Redis. A job is a page, computed once."""
import http.cookiejar
import os
import signal
import sys
import urllib.request
import wsgiref.simple_server

import django
import django_redis
from django.conf import settings
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

import job

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": job.REDIS_URL}},
    DEBUG_PROPAGATE_EXCEPTIONS=True,
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="only for this test",
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
)


def square(request, number):
    request.session["visits"] = request.session.get("visits", 0) + 1
    cache.incr("requests")
    value = cache.get_or_set(f"square:{number}", lambda: job.square(number))
    return HttpResponse(f"{value} {request.session['visits']}")


urlpatterns = [path("<int:number>", square)]


def work():
    signal.signal(signal.SIGINT, lambda *_: sys.exit())
    server = wsgiref.simple_server.make_server("127.0.0.1", 0, get_wsgi_application())
    print(f"serving http://127.0.0.1:{server.server_port}")
    server.serve_forever()


def main():
    browser = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
    )
    job.expect(cache.add("requests", 0), True)
    visits = 0
    for n in range(job.JOBS):
        for site in os.environ["SITES"].split():
            visits += 1
            job.expect(browser.open(f"{site}/{n}").read().decode(), f"{n * n} {visits}")
    job.expect(cache.get("requests"), visits)

    squares = {f"square:{n}": n * n for n in range(job.JOBS)}
    job.expect(dict(cache.get_many(squares)), squares)
    job.expect(cache.delete_many(squares), job.JOBS)
    job.expect(cache.get_many(squares), {})
    cache.set_many(squares)
    job.expect(dict(cache.get_many(squares)), squares)
    job.expect(all(0 < cache.ttl(key) <= 300 for key in squares), True)
    job.expect(cache.delete_pattern("square:*"), job.JOBS)
    with cache.lock("lock"):
        job.expect(cache.lock("lock").acquire(blocking=False), False)
    cache.clear()
    job.expect(cache.keys("*"), [])
    print(f"Django {django.__version__}, django-redis {django_redis.__version__}")


work() if sys.argv[1:] == ["work"] else main()
