import asyncio

from hotbed import data_folder
from hotbed.supervision import nats_server
from hotbed_proto.kit.bus import Bus


async def test_a_plain_server_lets_in_the_holder_of_its_url(tmp_path):
    data_folder.make(tmp_path)
    command, url = nats_server.configure(tmp_path)
    server = await asyncio.create_subprocess_exec(*command)
    try:
        async with Bus(url, "cli") as bus:
            await bus.wait_connected()
            assert (await bus.connection.client.jetstream().account_info()).streams == 0
    finally:
        server.kill()
        await server.wait()
