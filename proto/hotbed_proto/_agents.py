"""Moonraker's agents, as gateways tell each other of them. An agent is on one gateway's socket."""

from typing import Any

from msgspec import Struct

from hotbed_proto.contract import Empty, Endpoint, Topic

PRESENT_EVERY_S = 5.0
ANSWER_WITHIN_S = 120.0


class Agent(Struct, frozen=True):
    printer: str
    connection: int
    name: str
    version: str
    url: str


class AgentNews(Struct):
    agent: Agent
    event: str  # `connected` is repeated for as long as that is true
    data: Any = None


class AgentRequest(Struct):
    method: str
    arguments: list[Any] | dict[str, Any] | None


class AgentAnswer(Struct):
    result: Any


AGENT_NEWS = Topic(
    "gateway.agent",
    AgentNews,
    f"An agent sent an event, has left, or is there, which is said every {PRESENT_EVERY_S:.0f} s.",
)
AGENT_ROLL_CALL = Topic("gateway.agent_roll_call", Empty, "A new gateway asks for all agents.")


def ask_agent(connection: int | str) -> Endpoint[AgentRequest, AgentAnswer]:
    return Endpoint(
        f"gateway.agent.{connection}",
        AgentRequest,
        AgentAnswer,
        "Call a method of the agent on this connection.",
        timeout_s=ANSWER_WITHIN_S + 2,
    )
