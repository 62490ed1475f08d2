"""What to tell a user whom a Ray cluster has turned away."""

import os

from autotransfer.errors import InputError


def refusal(address: str) -> InputError:
    """The error for a failed authentication. Ray gives the same one for a cluster that wants no token at all."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return InputError(
            f"The Ray cluster at {address} wants a token, but RAY_AUTH_MODE is disabled here. "
            "Unset it, and set RAY_AUTH_TOKEN to the cluster's token."
        )
    return InputError(
        f"The Ray cluster at {address} refused the request: its token is missing or wrong. Set RAY_AUTH_TOKEN to the "
        "cluster's token or, if the cluster runs without one, set RAY_AUTH_MODE=disabled."
    )
