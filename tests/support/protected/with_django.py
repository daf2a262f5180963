import json
import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path

from gatepost_verify import Verifier
from gatepost_verify.django import require_auth

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=[f"{__name__}.name_the_process"],
    GATEPOST_VERIFIER=Verifier(**json.loads(os.environ["VERIFIER"])),
)


def name_the_process(respond):
    def middleware(request):
        response = respond(request)
        response["X-Pid"] = os.getpid()
        return response

    return middleware


urlpatterns = [
    path("health", lambda request: JsonResponse({})),
    path("me", require_auth(lambda request: JsonResponse(request.auth))),
]
app = get_wsgi_application()
