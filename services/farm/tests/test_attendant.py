from unittest.mock import Mock

import pytest

from hotbed_farm._attendant import _eject_strictly
from hotbed_proto.errors import CommandFailed
from hotbed_proto.printer import ConsoleLine
from hotbed_proto.records import Eject


@pytest.mark.parametrize("answer", ['// Unknown command:"M700"', 'echo:Unknown command: "M700"'])
async def test_an_eject_fails_if_an_older_node_lets_an_unknown_command_pass(answer):
    async def succeed(*_):
        (listen,) = node.watch.call_args.args
        listen(ConsoleLine(answer))

    node = Mock(call=succeed)
    with pytest.raises(CommandFailed, match="M700"):
        await _eject_strictly(node, Eject("M700", "a/"))
