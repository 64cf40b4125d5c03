"""The auth service: who is asking. What each role may do is decided where a route is declared."""

from typing import Literal

from msgspec import Struct

from hotbed_proto.contract import Empty, Endpoint, Topic

KEY_SESSION = "key:"  # starts the session of a key, which only a new key ends

Role = Literal["viewer", "operator", "admin"]
CredentialKind = Literal["key", "access_token", "cookie", "one_shot"]


class Identity(Struct, frozen=True):
    role: Role
    user: str | None = None  # None for the admin key, and for a trusted address
    session: str = ""  # ends on logout or revocation; no secret; empty for a trusted address
    created: float = 0.0  # when the user was made, in Unix seconds


class Credential(Struct, frozen=True):
    kind: CredentialKind
    secret: str


class Proof(Struct, frozen=True):
    identity: Identity
    expires: float | None = None  # Unix seconds


class Sessions(Struct):
    ids: list[str]


class Session(Struct):
    id: str


class Secret(Struct):
    secret: str


class LogIn(Struct):
    user: str
    password: str
    address: str  # of the client, for the limit on failures


class Login(Struct):
    identity: Identity
    access_token: str
    refresh_token: str
    cookie: str
    lifetime_s: int


class User(Struct):
    name: str
    role: Role
    created: float


class Users(Struct):
    users: list[User]


class NewUser(Struct):
    name: str
    password: str
    role: Role


class UserName(Struct):
    name: str


class NewPassword(Struct):
    login: LogIn
    password: str
    session: str  # the one session of this user that goes on


class Change(Struct):
    action: Literal["user_created", "user_deleted", "sessions_ended"]
    user: str | None = None


CHECK = Endpoint(
    "auth.check", Credential, Proof, "Whose credential this is.", repeatable=True, timeout_s=5.0
)
ENDED_SESSIONS = Endpoint(
    "auth.sessions.ended",
    Sessions,
    Sessions,
    "Which of these sessions are over.",
    repeatable=True,
    timeout_s=5.0,
)
LOG_IN = Endpoint(
    "auth.login", LogIn, Login, "Start a session by password.", repeatable=True, timeout_s=30.0
)
REDEEM_LINK = Endpoint("auth.link", Secret, Login, "Start an admin's session by a sign-in link.")
REFRESH = Endpoint(
    "auth.refresh", Secret, Login, "New tokens for a refresh token's session.", repeatable=True
)
LOG_OUT = Endpoint("auth.logout", Session, Empty, "End a session.", repeatable=True)
ONE_SHOT = Endpoint(
    "auth.one_shot",
    Identity,
    Secret,
    "A token that stands for this identity once, within 5 s.",
    repeatable=True,
)
GET_KEY = Endpoint("auth.key.get", Empty, Secret, "The admin key.", repeatable=True)
REPLACE_KEY = Endpoint(
    "auth.key.replace",
    Session,
    Secret,
    "Make a new admin key. Of the browsers signed in by the old one, only this session goes on.",
)
LIST_USERS = Endpoint("auth.users.list", Empty, Users, "Every user.", repeatable=True)
CREATE_USER = Endpoint("auth.users.create", NewUser, Login, "Add a user, and start their session.")
DELETE_USER = Endpoint("auth.users.delete", UserName, Empty, "Remove a user and their sessions.")
SET_PASSWORD = Endpoint(
    "auth.users.password", NewPassword, Empty, "Change a password.", timeout_s=30.0
)
CHANGED = Topic("auth.changed", Change, "A user came or went, or sessions ended.")
