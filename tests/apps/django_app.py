"""A small site with logins. It has the same routes as express-app.cjs."""

from pathlib import Path
from threading import Event
from uuid import uuid4

from django.conf import settings
from django.contrib import auth
from django.core.management import call_command
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.middleware.csrf import get_token
from django.shortcuts import redirect
from django.urls import path
from django.views.decorators.cache import cache_control, cache_page, never_cache
from django.views.decorators.vary import vary_on_cookie
from django.views.static import serve

GATE_SECONDS = 60
STATIC = Path(__file__).parent / "static"
gates = {}

settings.configure(
    SECRET_KEY=uuid4().hex,
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "site.db"}},
    INSTALLED_APPS=[
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
    ],
    MIDDLEWARE=[
        f"{__name__}.hold_at_gate",
        "django.middleware.security.SecurityMiddleware",
        "django.middleware.http.ConditionalGetMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
)


def gate(name):
    return gates.setdefault(name, (Event(), Event()))


def hold_at_gate(get_response):
    """A request with X-Gate waits for /open, so that a herd gathers behind it."""

    def middleware(request):
        if name := request.headers.get("X-Gate"):
            reached, opened = gate(name)
            reached.set()
            opened.wait(GATE_SECONDS)
        return get_response(request)

    return middleware


def open_gate(request, name):
    reached, opened = gate(name)
    was_reached = reached.wait(GATE_SECONDS)
    opened.set()
    return HttpResponse(status=200 if was_reached else 504)


def who_am_i(request):
    return HttpResponse(f"user={request.user.username or 'anonymous'}")


def form(request):
    return HttpResponse(f"token={get_token(request)}")


def login(request):
    if request.method != "POST":
        return form(request)
    user, _ = auth.get_user_model().objects.get_or_create(username=request.POST["user"])
    auth.login(request, user)
    return redirect("/account")


def logout(request):
    auth.logout(request)
    return redirect("/account")


public = cache_control(public=True, max_age=600)
urlpatterns = [
    path("open/<name>", open_gate),
    path("static/<path:path>", public(serve), {"document_root": STATIC}),
    path("public", cache_page(600)(lambda request: HttpResponse(uuid4().hex))),
    path("account", who_am_i),
    path("inbox", cache_control(no_cache=True)(who_am_i)),
    path("settings", never_cache(who_am_i)),
    path("greeting", cache_page(600)(vary_on_cookie(who_am_i))),
    # The session middleware adds Vary: Cookie here.
    path("dashboard", public(who_am_i)),
    path("landing", public(form)),
    path("login", login),
    path("logout", logout),
    path("comment", who_am_i),
]


class Server(ThreadedWSGIServer):
    request_queue_size = 128


application = get_wsgi_application()
call_command("migrate", verbosity=0)
server = Server(("127.0.0.1", 0), WSGIRequestHandler)
server.set_app(application)
print(f"listening on 127.0.0.1:{server.server_port}", flush=True)
server.serve_forever()
