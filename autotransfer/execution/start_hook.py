"""The hooks that RAY_START_HOOK names for `ray start`, in the compose stack and the Slurm script."""

from typing import Any

from autotransfer.execution.ray_internals import join_clusters_as, skip_unused_daemons


def keep_given_address(parameters: Any, head: bool) -> None:
    """Make the node use its --node-ip-address, which Ray would still look up through a public address.

    The switch `LOOPBACK_ONLY` stops that in every process of the node, but also keeps `ray start` from joining a
    cluster. This lifts the second effect alone.
    """
    join_clusters_as(parameters.node_ip_address)


def minimal_node(parameters: Any, head: bool) -> None:
    """Do as `keep_given_address`, and start only what a search needs, on a machine that others may share.

    The dashboard would probe the clouds' metadata addresses. It and Ray Client also take fixed ports.
    """
    keep_given_address(parameters, head)
    skip_unused_daemons()
    parameters.ray_client_server_port = None
