"""The auth service: who is asking. What each role may do is decided where a route is declared."""

from typing import Annotated, Literal, Self

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint, Topic

KEY_SESSION = "key:"  # the prefix of a key's session, which ends only when the key is revoked
RR_IDLE_S = 8.0  # an `rr_connect` session that makes no request for this long is over
RR_NOTE_S = 2.0  # how often a gateway tells auth that such a session is in use
MAX_SCOPE = 1000

Role = Literal["viewer", "operator", "admin"]
CredentialKind = Literal["key", "access_token", "cookie", "one_shot", "rr_session"]
Scope = Annotated[tuple[str, ...], Meta(max_length=MAX_SCOPE)] | None  # printers; None for all


class Identity(Struct, frozen=True):
    role: Role
    user: str | None = None  # None for the admin key, and for a trusted address
    session: str = ""  # not a secret; ends on logout or revocation; empty for a trusted address
    created: float = 0.0  # when the user was made, in Unix seconds
    printers: Scope = None
    key: str | None = None  # the name of the key that was used, unless it was the admin key

    @property
    def manages_access(self) -> bool:
        return self.role == "admin" and self.printers is None

    @property
    def may_make_keys(self) -> bool:
        """A limited key may not make keys, because they would outlive its revocation."""
        return self.manages_access or (self.user is not None and self.key is None)


class Credential(Struct, frozen=True):
    kind: CredentialKind
    secret: str


class Proof(Struct, frozen=True):
    identity: Identity
    expires: float | None = None  # Unix seconds


class SessionIds(Struct):
    ids: list[str]


class Identities(Struct):
    by_session: dict[str, Identity]


class SessionId(Struct):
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
    access_expires: float = 0.0  # of the access token, in Unix seconds


class User(Struct):
    name: str
    role: Role
    created: float
    printers: Scope = None


class Users(Struct):
    users: list[User]


class NewUser(Struct):
    name: str
    password: str
    role: Role
    printers: Scope = None


class ChangeUser(Struct):
    """What is left unset stays as it is."""

    name: str
    role: Role | UnsetType = UNSET
    printers: Scope | UnsetType = UNSET
    password: str | UnsetType = UNSET  # a new one ends the user's logins
    keep_an_admin: bool = False  # refuse if no user would be left who manages access


class UserName(Struct):
    name: str


class NewPassword(Struct):
    login: LogIn
    password: str
    session: str  # the user's only session that stays open


class Key(Struct):
    id: str
    name: str
    role: Role
    printers: Scope
    # its owner; the key never has more rights than they do, and is removed with them
    user: str | None
    created: float
    # accurate to an hour; updated only when a gateway has to look the key up
    last_used: float | None = None
    limited: bool = False  # it was given more than `role` and `printers`, but its owner has no more


class Keys(Struct):
    keys: list[Key]


class NewKey(Struct):
    name: str
    role: Role
    printers: Scope = None
    user: str | None = None


class CreatedKey(Struct):
    key: Key
    secret: str  # only its hash is stored


class KeyId(Struct):
    id: str


class AskForKey(Struct):
    app: str
    printer: str  # empty for the farm's queue, which takes a key to all printers
    address: str
    user: str | None = None  # the only one who may approve it, if the application names one


class KeyRequest(Struct):
    id: str  # shown to whoever approves the request; it cannot fetch the key
    app: str
    printer: str
    address: str
    user: str | None
    created: float


class AskedForKey(Struct):
    request: KeyRequest
    token: str  # with which the application fetches its key


class KeyRequests(Struct):
    requests: list[KeyRequest]


class Decision(Struct):
    id: str
    approve: bool
    by: Identity


class RrSession(Struct, frozen=True):
    printer: str
    address: str
    key: int = 0  # 0 for the session that is bound to the address alone

    @property
    def credential(self) -> Credential:
        return Credential("rr_session", f"{self.printer} {self.key} {self.address}")

    @classmethod
    def of(cls, credential: Credential) -> Self:
        printer, key, address = credential.secret.split(" ", 2)
        return cls(printer, address, int(key))


class OpenRr(Struct):
    printer: str
    address: str
    password: str  # a key, or `user:password`
    wants_key: bool
    # whom the session is for if the password is not a valid credential
    caller: Identity | None = None


class OpenedRr(Struct):
    session: RrSession
    identity: Identity


class RrCursor(Struct):
    client: RrSession
    cursor: Annotated[str, Meta(max_length=200)] | None  # None leaves it as it is


class Change(Struct):
    action: Literal["user_created", "user_deleted", "sessions_ended"]
    user: str | None = None


CHECK = Endpoint(
    "auth.check",
    Credential,
    Proof,
    "The identity that a credential belongs to.",
    repeatable=True,
    timeout_s=5.0,
)
ENDED_SESSIONS = Endpoint(
    "auth.sessions.ended",
    SessionIds,
    SessionIds,
    "Which of these sessions have ended.",
    repeatable=True,
    timeout_s=5.0,
)
IDENTIFY_SESSIONS = Endpoint(
    "auth.sessions.identify",
    SessionIds,
    Identities,
    "The current identity of each session. Sessions that have ended are left out.",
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
LOG_OUT = Endpoint("auth.logout", SessionId, Empty, "End a session.", repeatable=True)
ONE_SHOT = Endpoint(
    "auth.one_shot",
    Identity,
    Secret,
    "Make a token that stands for this identity. It can be used once, within 5 s.",
    repeatable=True,
)
GET_KEY = Endpoint("auth.key.get", Empty, Secret, "The admin key.", repeatable=True)
REPLACE_KEY = Endpoint(
    "auth.key.replace",
    SessionId,
    Secret,
    "Make a new admin key. Browsers that signed in with the old one are signed out, except this "
    "session.",
)
LIST_USERS = Endpoint("auth.users.list", Empty, Users, "Every user.", repeatable=True)
CREATE_USER = Endpoint("auth.users.create", NewUser, Login, "Add a user, and start their session.")
DELETE_USER = Endpoint("auth.users.delete", UserName, Empty, "Remove a user and their sessions.")
SET_PASSWORD = Endpoint(
    "auth.users.password", NewPassword, Empty, "Change a password.", timeout_s=30.0
)
CHANGE_USER = Endpoint(
    "auth.users.change", ChangeUser, User, "Set a role, printers or password.", timeout_s=30.0
)

LIST_KEYS = Endpoint("auth.keys.list", Empty, Keys, "Every named key.", repeatable=True)
CREATE_KEY = Endpoint("auth.keys.create", NewKey, CreatedKey, "Make a named key.")
REVOKE_KEY = Endpoint("auth.keys.revoke", KeyId, Key, "End a named key, and its sessions.")

ASK_FOR_KEY = Endpoint(
    "auth.key_requests.ask",
    AskForKey,
    AskedForKey,
    "An application asks for a key to one printer.",
    repeatable=True,
)
KEY_REQUESTS = Endpoint(
    "auth.key_requests.list",
    Identity,
    KeyRequests,
    "The pending requests that this caller may approve or deny.",
    repeatable=True,
)
DECIDE = Endpoint("auth.key_requests.decide", Decision, KeyRequest, "Approve or deny a request.")
COLLECT_KEY = Endpoint(
    "auth.key_requests.collect",
    Secret,
    Secret,
    "Collect a request's key, once. It is empty while the request is pending, and NotFound is "
    "raised if it was denied or has expired.",
    repeatable=True,
)

OPEN_RR = Endpoint(
    "auth.rr.open",
    OpenRr,
    OpenedRr,
    "Open an `rr_connect` session. Each check of its credential keeps it from going idle.",
    repeatable=True,
    timeout_s=30.0,
)
CLOSE_RR = Endpoint("auth.rr.close", RrSession, Empty, "End one.", repeatable=True)
SWAP_RR_CURSOR = Endpoint(
    "auth.rr.cursor",
    RrCursor,
    str,
    "Store a client's position in a printer's replies, and return the previous one.",
    repeatable=True,
    timeout_s=2.0,
)

CHANGED = Topic(
    "auth.changed", Change, "A user was added or removed, or sessions ended or changed."
)
KEY_REQUESTS_CHANGED = Topic(
    "auth.key_requests", Empty, "A request for a key was made, approved or denied."
)
