"""The `hotbed` command. It imports only what the chosen command needs."""

import gc
import sys

from hotbed import _versions
from hotbed_proto.errors import HotbedError

# Garbage collection, on import and at exit, takes a fifth of a short command's time.
SELDOM = 100_000


def main() -> None:
    # The bus client loads aiohttp wherever it is installed, for ws:// URLs: 8 MiB a process.
    sys.modules.setdefault("aiohttp", None)  # type: ignore[arg-type]
    # Importing Typer takes as long as planning a small print, and a node would keep it in memory
    # for months. So these commands read their own arguments.
    try:
        # A supervisor chooses the version that serves, and a unit must outlive any one version.
        if sys.argv[1:2] not in (["serve"], ["service"]):
            _versions.hand_over(sys.argv[1:])
        match sys.argv[1:]:
            case ["plan", *arguments]:
                gc.set_threshold(SELDOM)
                # asyncio loads TLS if it can, and a plan needs none.
                sys.modules.setdefault("ssl", None)  # type: ignore[arg-type]
                from hotbed.commands import plan

                plan.main(arguments)
            case ["serve", *arguments]:
                from hotbed.commands import serve

                serve.main(arguments)
            case ["node", *arguments]:
                from hotbed.commands import node

                node.main(arguments)
            case _:
                gc.set_threshold(SELDOM)
                from hotbed.commands.main import app

                app(prog_name="hotbed")
    except HotbedError as error:
        sys.exit(f"hotbed: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"hotbed: {place}{error.strerror or error}")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
