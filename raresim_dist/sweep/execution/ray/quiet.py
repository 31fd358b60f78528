"""Keeping Ray from reaching outwards, and from writing to the user's terminal.

Left to itself, Ray looks up a route to a public address to choose its IP, and starts an API server whose usage
reporting probes cloud metadata addresses even when it is switched off. This is the one module that touches Ray's
private parts, which is why pyproject.toml bounds Ray's version. A Ray that lacks one of them is not started.
"""

import contextlib
import functools
import logging
import os
import pkgutil
import socket
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from raresim_dist.errors import RunError
from raresim_dist.sweep.execution.resources import usable_cpus

TESTED = "ray>=2.59,<2.62"

# Ray reads these when it is imported.
_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` it uploads the working folder, results and all
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or SIGTERM aborts the driver before it has saved
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # a process that was given no IP takes loopback, with no look-up
}
# With Ray's own values, a task on a node whose link was cut is given up only after minutes.
_KEEPALIVE = {"grpc_client_keepalive_time_ms": 10_000, "grpc_client_keepalive_timeout_ms": 10_000}


def _nothing(*_: object, **__: object) -> None:
    pass


_API_SERVER = "ray._private.node:Node.start_api_server"
_RAYLET = "ray._private.node:Node.start_raylet"
_LOOK_UP = "ray._private.services:node_ip_address_from_perspective"
_WHILE_CONNECTED = {
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER": False,  # if Ray was imported before us
    "ray._private.worker:_worker_logs_enabled": False,  # a page for each dead worker
}
_WHILE_STARTING = {
    _API_SERVER: _nothing,
    # A private Ray needs no autoscaler, log forwarding or metrics, and each takes a second to start.
    "ray._private.node:Node.start_monitor": _nothing,
    "ray._private.node:Node.start_log_monitor": _nothing,
    "ray._private.utils:get_dashboard_dependency_error": ImportError,
    "ray._private.utils:set_sigterm_handler": _nothing,
    "ray._private.utils:get_entrypoint_name": lambda: "raresim",  # the arguments may hold a password
}


class UnknownRayError(RunError):
    """The installed Ray cannot be kept quiet."""


@contextlib.contextmanager
def connected(environment: dict[str, str], **options: Any) -> Iterator[None]:
    """Be a Ray driver, by `ray.init(**options)`. Afterwards this process is as it was."""
    with contextlib.ExitStack() as stack:
        variables = stack.enter_context(contextlib.ExitStack())
        variables.enter_context(_exported(_ENVIRONMENT | environment))
        import ray

        # Ray remembers its token and its settings, so it must forget them whenever the variables change.
        tokens = _part("ray._raylet:AuthenticationTokenLoader.instance")()
        read_settings = functools.partial(_part("ray._raylet:Config.initialize"), "")
        tokens.reset_cache()
        for undo in (read_settings, tokens.reset_cache, variables.close):
            stack.callback(undo)
        if "RAY_AUTH_MODE" not in os.environ and tokens.has_token(ignore_auth_mode=True):
            variables.enter_context(_exported({"RAY_AUTH_MODE": "token"}))  # not every version assumes it
        read_settings()
        stack.enter_context(_replaced(_WHILE_CONNECTED))
        with _replaced(_WHILE_STARTING | {_RAYLET: _with_agent_ports(_part(_RAYLET))}):
            stack.callback(ray.shutdown)
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        yield


def start_hook(params: Any, head: bool) -> None:
    """Prepare a node. `ray start` calls this when RAY_START_HOOK names it, as the launchers in runners/ do."""
    os.environ.update(_ENVIRONMENT)
    look_up = _part(_LOOK_UP)
    _replace(_LOOK_UP, lambda address=None: params.node_ip_address or look_up(address))
    if params.num_cpus is None:
        params.num_cpus = usable_cpus()
    if head:
        params._system_config = _KEEPALIVE | (params._system_config or {})  # it reaches every node and driver
        if not params.include_dashboard:
            _replace(_API_SERVER, _nothing)


def _with_agent_ports(start_raylet: Callable[..., None]) -> Callable[..., None]:
    """A raylet gives its agents a fixed 15 seconds to say which ports they took, and then aborts. So we say it."""
    persist_port, unused = _part("ray._raylet:persist_port"), -1
    services = ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN")
    names = [_part(f"ray._raylet:{service}_PORT_NAME") for service in services]

    def start(node: Any, *arguments: Any, **options: Any) -> None:
        for name in names:
            persist_port(node.get_session_dir_path(), node.node_id, name, unused)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            node._ray_params.runtime_env_agent_port = probe.getsockname()[1]
        start_raylet(node, *arguments, **options)

    return start


def _part(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        import ray

        raise UnknownRayError(
            f"Ray {ray.__version__} has no {name.replace(':', '.')}, which raresim needs to keep it from contacting "
            f"outside addresses, so it was not started; install '{TESTED}', or use runner=inline"
        ) from None


def _replace(name: str, value: Any) -> Any:
    """Returns what was there."""
    before, (module, _, path) = _part(name), name.partition(":")
    owner, _, attribute = path.rpartition(".")
    setattr(_part(f"{module}:{owner}"), attribute, value)
    return before


@contextlib.contextmanager
def _replaced(parts: Mapping[str, Any]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, value in parts.items():
            stack.callback(_replace, name, _replace(name, value))
        yield


@contextlib.contextmanager
def _exported(variables: Mapping[str, str]) -> Iterator[None]:
    """Whatever Ray adds to the environment meanwhile goes too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
