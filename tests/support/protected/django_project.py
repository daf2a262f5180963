"""Django in the test's own process. Import this before REST framework, which reads settings."""

import re
from contextlib import contextmanager

import django
import httpx
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.test import override_settings
from django.urls import include, path
from django.utils.module_loading import import_string

from tests.support.clients import Client
from tests.support.protected.wire import AsgiClient

settings.configure(
    SECRET_KEY="only-for-these-tests",
    ALLOWED_HOSTS=["service"],
    LOGGING_CONFIG=None,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "rest_framework"],
    SESSION_ENGINE="django.contrib.sessions.backends.signed_cookies",
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.auth.middleware.LoginRequiredMiddleware",
    ],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    STATIC_URL="/static/",
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": ["gatepost_verify.django.GatepostAuthentication"],
        "DEFAULT_PERMISSION_CLASSES": ["gatepost_verify.django.RequireAuth"],
    },
)
django.setup()


class DjangoProject(Client):
    """Serves `views`, a dict from route to view, with these settings on top of those above."""

    def __init__(self, verifier, views, **overrides):
        self.urlpatterns = [path("", include("gatepost_verify.django.urls"))]
        self.urlpatterns += [path(route, view) for route, view in views.items()]
        self.overrides = {"ROOT_URLCONF": self, **overrides}
        if verifier:
            self.overrides["GATEPOST_VERIFIER"] = verifier

    def settings(self):
        return override_settings(**self.overrides)

    @contextmanager
    def browser(self, address):
        with self.settings(), self.connect(address) as client:
            yield client

    def connect(self, address):
        transport = httpx.WSGITransport(get_wsgi_application())
        return httpx.Client(transport=transport, base_url="http://service")


class AsgiDjangoProject(DjangoProject):
    def connect(self, address):
        return AsgiClient(get_asgi_application()).browser(address)


def show_claims(request, **arguments):
    return JsonResponse(request.auth, safe=False)


async def show_claims_async(request, **arguments):
    return show_claims(request)


def rest_view(*permissions, **attributes):
    """A view of REST framework that answers with the claims."""

    def answer(self, request, **arguments):
        return show_claims(request)

    members = {"permission_classes": permissions, "get": answer, "post": answer, **attributes}
    return type("Claims", (import_string("rest_framework.views.APIView"),), members).as_view()


class _Guards:
    """The guards under their usual names. Each makes a whole view, which shows the claims."""

    def __init__(self, make_view):
        self._make_view = make_view

    def __getattr__(self, name):
        if name == "require_auth":
            return self._make_view(name)
        return lambda *args, **options: self._make_view(name, *args, **options)


def _decorating(view):
    def make_view(name, *args, **options):
        guard = import_string(f"gatepost_verify.django.{name}")
        guard = guard if name == "require_auth" else guard(*args, **options)
        return import_string("gatepost_verify.django.require_auth")(guard(view))

    return make_view


def _permitting(name, *args, **options):
    permission = import_string(f"gatepost_verify.django.{name.title().replace('_', '')}")
    return rest_view(permission(*args, **options))


def each_django(guards):
    """For each way of using Django, a function from a verifier to a service.

    `guards(auth)` is a dict from path to guard, with the path's variables as FastAPI writes them.
    """

    def serving(name, project, make_view):
        def serve(verifier):
            views = guards(_Guards(make_view))
            return project(verifier, {angle_rule(rule)[1:]: views[rule] for rule in views})

        serve.__name__ = name
        return serve

    return [
        serving("django", DjangoProject, _decorating(show_claims)),
        serving("async_django", AsgiDjangoProject, _decorating(show_claims_async)),
        serving("rest_framework", DjangoProject, _permitting),
    ]


def angle_rule(rule):
    """`/teams/{id:int}` as Flask and Django write it."""
    return re.sub(r"{(\w+):(\w+)}", r"{\2:\1}", rule).replace("{", "<").replace("}", ">")
