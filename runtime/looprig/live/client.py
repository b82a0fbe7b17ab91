"""Talks to a live run through its HTTP API."""

import http.client
import json
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from looprig.errors import InputError, LooprigError
from looprig.files import secret_file
from looprig.live.registry import live_runs

ACCESS = "api.json"
_ANSWER_S = 30.0


def access_kept(folder: Path, url: str, token: str, period: float) -> AbstractContextManager[None]:
    """Keep the address and the token in the run folder, for its owner alone."""
    return secret_file(folder / ACCESS, json.dumps({"url": url, "token": token, "period": period}))


def only_live_run() -> Path:
    folders = live_runs()
    if not folders:
        raise InputError("no run is live; start one with `looprig run RIG`")
    if len(folders) > 1:
        choices = "".join(f"\n  --run {folder}" for folder in folders)
        raise InputError(f"{len(folders)} runs are live; choose one:{choices}")
    return folders[0]


def call(folder: Path | None, action: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
    """Do ``status``, ``set``, ``reset`` or ``stop``, and return the status after it."""
    folder = folder or only_live_run()
    try:
        access = json.loads((folder / ACCESS).read_bytes())
    except PermissionError:
        raise InputError(f"only its owner may operate the run in {folder}") from None
    except (OSError, ValueError):
        raise InputError(f"no run is live in {folder}") from None
    # Not urllib, which would send the token to a proxy that the environment names.
    timeout = _ANSWER_S + 2 * access["period"]
    with closing(
        http.client.HTTPConnection(urlsplit(access["url"]).netloc, timeout=timeout)
    ) as link:
        try:
            link.request(
                "GET" if action == "status" else "POST",
                f"/api/{action}",
                None if values is None else json.dumps(values, default=str),
                {"Authorization": f"Bearer {access['token']}"},
            )
            response = link.getresponse()
            answer: dict[str, Any] = json.load(response)
        except ConnectionRefusedError:
            raise InputError(f"no run is live in {folder}; its supervisor is gone") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LooprigError(f"the run in {folder} does not answer: {error}") from error
    if response.status != http.client.OK:
        raise (InputError if response.status < 500 else LooprigError)(answer["error"])
    return answer
