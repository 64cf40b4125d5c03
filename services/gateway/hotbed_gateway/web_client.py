"""A built Mainsail or Fluidd, served on a printer's own port."""

from pathlib import Path
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.wire import json_response, load_json
from hotbed_proto.errors import Invalid, NotFound


class WebClient:
    def __init__(self, folder: Path) -> None:
        if not (folder / "index.html").is_file():
            raise Invalid(f"web_client: {folder} has no index.html; name the built folder")
        self._files = StaticFiles(directory=folder)
        self._config = _read_config(folder / "config.json")
        # Only Fluidd has this key. Any other client is taken to have no sign-in of its own.
        self.signs_in = "endpoints" in self._config

    async def file(self, request: Request, path: str) -> Response | None:
        """None for a path that is one of the client's pages, rather than a file."""
        if path == "config.json":
            return json_response(self._config_for(request))
        if path in ("", "index.html"):
            return None
        try:
            return await self._serve(request, path)
        except (HTTPException, ValueError):  # ValueError: a NUL in the path
            if "." in path.rpartition("/")[2]:
                raise NotFound("Not Found") from None
            return None

    async def index(self, request: Request) -> Response:
        return await self._serve(request, "index.html")

    async def _serve(self, request: Request, path: str) -> Response:
        response = await self._files.get_response(path, request.scope)
        named_by_hash = path.startswith("assets/")
        response.headers["Cache-Control"] = "max-age=31536000" if named_by_hash else "no-cache"
        return response

    def _config_for(self, request: Request) -> dict[str, Any]:
        """The client's config.json, changed to list only this printer."""
        if self.signs_in:
            # Unless its host is blacklisted, Fluidd also tries port 7125, the first printer's.
            host = request.headers.get("host", "").lower()
            secure = request.headers.get("referer", str(request.url)).startswith("https:")
            origin = f"{'https' if secure else 'http'}://{host}"
            return {**self._config, "blacklist": [host], "endpoints": [origin]}
        here = {"hostname": None, "port": None, "path": None}
        return {**self._config, **here, "instancesDB": "moonraker", "instances": []}


class WebClients(dict[int, WebClient]):
    """By port."""

    def __init__(self, gateway: Gateway) -> None:
        for port, name in gateway.printer_ports.items():
            if folder := gateway.printer_settings[name].web_client or gateway.settings.web_client:
                self[port] = WebClient(gateway.data_dir / Path(folder).expanduser())


def _read_config(file: Path) -> dict[str, Any]:
    try:
        config = load_json(file.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, Invalid) as error:
        raise Invalid(f"web_client: {file}: {error}") from None
    if not isinstance(config, dict):
        raise Invalid(f"web_client: {file} must hold a JSON object")
    return config
