import pytest

from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Port, Section, Settings


class Web(Section, frozen=True):
    host: str = "localhost"
    port: Port = 1
    secure: bool = False
    origins: tuple[str, ...] = ()
    roles: dict[str, str] | None = None


@pytest.fixture
def load(tmp_path):
    def load(content=b"", flags=None, **environ):
        (tmp_path / "hotbed.toml").write_bytes(content)
        return Settings(tmp_path, flags, environ)

    return load


def test_flags_beat_variables_which_beat_the_file(load):
    file = b"[web]\nhost = 'file'\nport = 2\nsecure = true"
    settings = load(file, {"web": {"port": 4}}, HOTBED_WEB_PORT="3", HOTBED_WEB_HOST="variable")
    assert settings.section("web", Web) == Web("variable", 4, secure=True)


@pytest.mark.parametrize(
    ("option", "text", "value"),
    [
        ("host", "123", "123"),
        ("secure", "true", True),
        ("origins", "a, b", ("a", "b")),
        ("origins", '["a,b"]', ("a,b",)),
        ("origins", "", ()),
        ("roles", '{"a": "b"}', {"a": "b"}),
    ],
)
def test_a_variable_takes_its_options_type(load, option, text, value):
    web = load(**{f"HOTBED_WEB_{option.upper()}": text}).section("web", Web)
    assert getattr(web, option) == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    settings = load("[web]\r\nhost = 'café'".encode(encoding))
    assert settings.section("web", Web).host == "café"


@pytest.mark.parametrize(
    ("content", "environ", "complaint"),
    [
        (b"[web]\nport = = 1", {}, r"hotbed.toml: .*line 2"),
        (b"[web]\nprot = 1", {}, r"hotbed.toml \[web\]: .*`prot`; the options are host, port"),
        (b"[web]\nport = 70000", {}, r"\[web\]: .*<= 65535.*port"),
        (b"port = 1", {}, r'"port" must stand under a \[section\]'),
        (b"", {"HOTBED_WEB_PORT": "many"}, "HOTBED_WEB_PORT: Expected `int`"),
    ],
)
def test_a_fault_is_reported_with_its_place(load, content, environ, complaint):
    with pytest.raises(Invalid, match=complaint):
        load(content, **environ).section("web", Web)


def test_printers_keep_their_order_and_merge_by_option(load):
    file = b"[printers.z]\nport = 1\n[printers.a]\ndriver = 'old'\nport = 2"
    flags = {"printers": {"a": {"driver": "new"}}}
    printers = load(file, flags, HOTBED_PRINTERS='{"m": {}}').printers()
    summary = [(name, printer.driver, printer.port) for name, printer in printers.items()]
    assert summary == [("z", "", 1), ("a", "new", 2), ("m", "", None)]


def test_a_printer_needs_a_name_that_is_safe_in_a_subject(load):
    with pytest.raises(Invalid, match="not a valid printer name"):
        load(b'[printers."a.b"]').printers()


def test_a_child_process_gets_the_flags_as_variables(load):
    file = b"[printers.a]\nport = 2"
    flags = {"web": {"port": 4, "host": "h", "secure": True}, "printers": {"a": {"driver": "d"}}}
    parent = load(file, flags, HOTBED_WEB_PORT="3", HOTBED_PRINTERS='{"b": {"port": 5}}')
    child = load(file, **parent.variables())
    assert child.section("web", Web) == Web("h", 4, secure=True)
    assert child.printers() == parent.printers()


def test_giving_the_second_printer_a_port_does_not_make_it_first(load):
    flags = {"printers": {"sim1": {"driver": "a"}, "sim2": {"driver": "b"}}}
    assert list(load(b"[printers.sim2]\nport = 2", flags).printers()) == ["sim1", "sim2"]
