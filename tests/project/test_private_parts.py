"""Each private part of a library that Gatepost uses. Run this before raising an upper bound.

A method that we override and the library no longer calls would otherwise fail in silence.
"""

import inspect
import pkgutil
import re
import tomllib

import pytest
from flask import Flask
from packaging.requirements import Requirement

from tests.support.programs import ROOT

PROTOCOL, WORKER = "gunicorn.asgi.protocol:ASGIProtocol", "gunicorn.workers.gasgi:ASGIWorker"
# What we call or override, and its parameters.
FUNCTIONS = {
    f"{PROTOCOL}._arm_keepalive_timer": "self",
    f"{PROTOCOL}._cancel_keepalive_timer": "self",
    f"{PROTOCOL}._check_h1c_protocol_available": "",
    f"{PROTOCOL}._close_transport": "self",
    f"{PROTOCOL}._feed_callback_parser": "self data",
    f"{PROTOCOL}._is_websocket_upgrade": "self request",
    f"{PROTOCOL}._keepalive_timeout": "self",
    f"{PROTOCOL}._safe_write": "self data",
    f"{PROTOCOL}._send_error_response": "self status message extra_headers",
    f"{PROTOCOL}._serve_http_request": "self request sockname peername",
    f"{PROTOCOL}._will_close": "self request response_requires_close",
    f"{WORKER}._serve": "self",
    f"{WORKER}.handle_exit_signal": "self",
    f"{WORKER}.handle_quit_signal": "self",
    "ldap3.operation.search:parse_filter": (
        "search_filter schema auto_escape auto_encode validator check_names"
    ),
    "prometheus_client.mmap_dict:MmapedDict.close": "self",
    "prometheus_client.mmap_dict:MmapedDict.read_all_values_from_file": "filename",
    "prometheus_client.mmap_dict:MmapedDict.read_value": "self key",
    "prometheus_client.mmap_dict:MmapedDict.write_value": "self key value timestamp",
    "psycopg:Connection.wait": "self gen interval timeout",
    "werkzeug.routing:Rule._compile_builder": "self append_unknown",
}
# What we override, read or set, by the class or module that must go on using it.
USES = {
    PROTOCOL: "_body_receiver _current_request _feed_callback_parser _is_websocket_upgrade "
    "_send_error_response _serve_http_request _will_close _closed _flow_control "
    "_arm_keepalive_timer _cancel_keepalive_timer",
    "gunicorn.asgi.protocol:BodyReceiver": "_complete expect_continue",
    WORKER: "_serve handle_exit_signal handle_quit_signal",
    "ldap3:Connection": "open",
    "ldap3.strategy.base:BaseStrategy": "_outstanding closed listening socket",
    "psycopg.cursor": "wait",
    "psycopg.waiting": "_WaitTimeout",
    "werkzeug.routing:Rule": "_compile_builder",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_private_function_takes_what_we_give_it(name):
    assert list(inspect.signature(pkgutil.resolve_name(name)).parameters) == FUNCTIONS[name].split()


@pytest.mark.parametrize(
    ("owner", "part"), [(owner, part) for owner in USES for part in USES[owner].split()]
)
def test_the_library_still_uses_a_private_part(owner, part):
    assert re.search(rf"\.{part}\b", inspect.getsource(pkgutil.resolve_name(owner)))


def test_gunicorn_makes_a_chunk_prefix_that_its_table_lacks():
    source = inspect.getsource(pkgutil.resolve_name("gunicorn.asgi.protocol"))

    assert re.findall(r"_CHUNK_PREFIXES\S* \S+", source) == [
        "_CHUNK_PREFIXES =",
        "_CHUNK_PREFIXES.get(size) or",
    ]


def test_psycopg_has_its_error_for_a_wait_that_timed_out():
    assert issubclass(pkgutil.resolve_name("psycopg.errors:_WaitTimeout"), Exception)


def test_flask_keeps_error_handlers_by_blueprint_status_and_class():
    app = Flask(__name__)
    app.register_error_handler(LookupError, repr)

    assert app.error_handler_spec[None][None] == {LookupError: repr}


def test_flask_sqlalchemy_looks_for_another_instance_in_init_app_itself():
    source = inspect.getsource(pkgutil.resolve_name("flask_sqlalchemy:SQLAlchemy.init_app"))

    assert 'if "sqlalchemy" in app.extensions' in source


def test_each_of_these_libraries_has_an_upper_bound():
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounded = {one.name for one in map(Requirement, lines) if "<" in str(one.specifier)}
    libraries = {re.split("[.:]", name)[0].replace("_", "-") for name in FUNCTIONS | USES}

    assert libraries | {"flask", "flask-sqlalchemy"} <= bounded
