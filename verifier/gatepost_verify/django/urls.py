"""The metadata of a protected resource (RFC 9728), for `include` at the root of a URLconf."""

from django.db.transaction import non_atomic_requests
from django.http import Http404, HttpRequest, JsonResponse
from django.urls import re_path
from django.views.decorators.http import require_http_methods

from .._resource import ANY_ORIGIN
from ..errors import AuthError
from ._decorators import refuse
from ._settings import get_verifier


@non_atomic_requests
@require_http_methods(["GET", "HEAD", "OPTIONS"])
def _metadata(request: HttpRequest) -> JsonResponse:
    verifier = get_verifier()
    if verifier.resource is None or request.path_info != verifier.resource.metadata_path:
        raise Http404
    try:
        return JsonResponse(verifier.resource_metadata(), headers=ANY_ORIGIN)
    except AuthError as error:
        return refuse(error)


# What `login_not_required` does, without importing django.contrib.auth.
vars(_metadata)["login_required"] = False

# Any path below it, so that loading the URLconf, as `manage.py migrate` does, needs no verifier.
urlpatterns = [re_path(r"^\.well-known/oauth-protected-resource", _metadata)]
