"""Fetching a file over HTTP."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import requests


def describe_failure(error: "requests.RequestException") -> str:
    """Why a request failed, in a few words."""
    import requests

    if error.response is not None and error.response.status_code >= 400:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.Timeout):
        return "no answer came in time"
    if isinstance(error, ValueError):
        return "not a web address"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection broke off"
    return "the connection failed"
