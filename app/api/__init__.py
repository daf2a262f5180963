"""The JSON API. Its routes lie in subpackages that are named like the services."""

import re
from functools import partial

from flask import Flask
from flask_cors import CORS

from app.auth.access import is_own_route
from app.services.base.runtime import Runtime

from . import docs, replies
from .endpoints import Resource
from .gateway import Gateway


def register(app: Flask, rt: Runtime, resources: list[Resource]) -> None:
    resources = [one for one in resources if rt.settings.demo_mode or not one.demo_only]
    for resource in resources:
        app.register_blueprint(resource.blueprint)
    docs.register(app, rt, resources)
    app.after_request(lambda reply: replies.protect(reply) if is_own_route() else reply)
    # Before flask-cors's, so that it runs after it.
    endpoints = [one for resource in resources for one in resource.endpoints]
    open_paths = {one.path for one in endpoints if one.any_origin}
    app.after_request(partial(replies.allow_any_origin, open_paths))
    if rt.settings.cors_origins:
        CORS(
            app,
            # flask-cors takes a string with brackets, like an IPv6 origin, for a pattern.
            origins=[re.compile(rf"{re.escape(one)}\Z") for one in rt.settings.cors_origins],
            supports_credentials=True,
            always_send=False,
            # The origin is what is trusted. HTTP clients and tracers each add headers of their own.
            allow_headers="*",
            expose_headers=["Retry-After", "WWW-Authenticate"],
            max_age=600,
        )
    app.wsgi_app = Gateway(rt, app, endpoints)  # type: ignore[method-assign]
