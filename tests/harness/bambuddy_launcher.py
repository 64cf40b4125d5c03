"""Runs the two servers of Bambuddy's virtual printer on loopback, without the rest of Bambuddy.

Arguments: its checkout, a folder, the certificate, the serial number, the access code, two ports.
"""

import asyncio
import json
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace

PACKAGE = "backend.app.services.virtual_printer"


async def main(checkout, folder, certificate, serial, key, mqtt_port, ftp_port):
    # The package's own start imports all of Bambuddy, some of which looks at the network.
    sys.modules[PACKAGE] = package = ModuleType(PACKAGE)
    package.__path__ = [str(Path(checkout, *PACKAGE.split(".")))]
    sys.modules["backend.app.core.config"] = SimpleNamespace(settings=None)

    def note_start(_name, request):
        with Path(folder, "starts").open("a") as starts:
            print(json.dumps(request), file=starts)

    shared = dict(access_code=key, cert_path=Path(certificate), key_path=Path(certificate))
    mqtt = import_module(f"{PACKAGE}.mqtt_server").SimpleMQTTServer(
        serial, port=int(mqtt_port), on_print_command=note_start, bind_address="127.0.0.1", **shared
    )
    ftp = import_module(f"{PACKAGE}.ftp_server").VirtualPrinterFTPServer(
        Path(folder, "card"), port=int(ftp_port), bind_address="127.0.0.1", **shared
    )
    await asyncio.gather(mqtt.start(), ftp.start())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
