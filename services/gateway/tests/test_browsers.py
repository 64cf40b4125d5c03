"""What a browser meets: Host and Origin checks, the cookie, our pages and a web client's files."""

import json

import pytest
from gateway_client import PASSWORD, free_ports
from websockets.exceptions import InvalidStatus

from hotbed_auth.keys import new_sign_in_path
from hotbed_gateway.kit.origins import Origins
from hotbed_proto.errors import Invalid

MAINSAIL = {"instancesDB": "browser", "port": 7125, "defaultLocale": "de"}
FLUIDD = {"blacklist": ["fluidd.xyz"], "endpoints": [], "hosted": False}


@pytest.fixture
async def with_client(start_gateway, tmp_path):
    """Serves a client with this config.json on the second printer's port."""

    async def start(config):
        folder = tmp_path / "client"
        (folder / "assets").mkdir(parents=True)
        (folder / "index.html").write_text("the client")
        (folder / "assets/app.js").write_text("run()")
        (folder / "config.json").write_text(json.dumps(config))
        (folder / "link.txt").symlink_to(tmp_path / "auth/admin.key")
        main, own = free_ports(2)
        printers = {"one": {}, "two": {"port": own, "web_client": str(folder)}}
        gateway = await start_gateway(printers, port=main)
        return gateway, gateway.client(port=own)

    return start


async def sign_in(browser, password, **form):
    return await browser.post("/access/sign-in", data={"password": password, **form})


def test_only_addresses_and_known_names_are_hosts():
    origins = Origins(["Farm.example"], [], [])
    for host in ("192.0.2.1:80", "[::1]:7125", "localhost", "farm.example:1", "FARM.example."):
        assert origins.knows_host(host), host
    for host in ("site.example", "localhost.site.example", "x@localhost", "localhost/x", "[", ""):
        assert not origins.knows_host(host), host


def test_an_origin_is_ours_only_with_our_name_and_one_of_our_ports():
    origins = Origins([], ["https://home.example/"], [7125, 7126])
    for page in ("http://pi:7125", "http://pi:7126/console", "https://home.example"):
        assert origins.allows(page, "pi:7125"), page
    for page in ("http://pi:8080", "http://pi", "http://pi2:7125", "null", "http://home.example"):
        assert not origins.allows(page, "pi:7125"), page
    assert origins.allows("https://pi", "pi")  # behind a proxy


async def test_an_unknown_host_is_refused_with_the_setting_that_allows_it(start_gateway):
    gateway = await start_gateway(allowed_hosts=["farm.example"])
    refusal = await gateway.http.get("/access/user", headers={"Host": "site.example"})
    assert refusal.status_code == 403
    assert "allowed_hosts" in refusal.text
    assert (await gateway.http.get("/access/user", headers={"Host": "farm.example"})).is_success


async def test_only_a_listed_origin_may_read_replies(start_gateway):
    gateway = await start_gateway(allowed_origins=["http://home.example"])
    reply = await gateway.http.get("/access/user", headers={"Origin": "http://home.example"})
    assert reply.headers["Access-Control-Allow-Origin"] == "http://home.example"
    reply = await gateway.http.get("/access/user", headers={"Origin": "http://site.example"})
    assert reply.status_code == 403


async def test_the_cookie_counts_only_from_our_own_pages(gateway):
    browser = gateway.client()
    cookie = (await sign_in(browser, gateway.key)).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    other_port = "http://127.0.0.1:1"
    for headers, expected in [
        ({"Referer": f"{gateway.url}/console"}, 200),
        ({"Origin": gateway.url}, 200),
        ({"Sec-Fetch-Site": "none"}, 200),
        ({}, 401),  # as an image with referrerpolicy="no-referrer" arrives over plain HTTP
        ({"Referer": other_port}, 401),
        ({"Sec-Fetch-Site": "same-site"}, 401),
        ({"Origin": other_port}, 403),
        ({"Origin": "null"}, 403),
    ]:
        assert (await browser.get("/access/user", headers=headers)).status_code == expected, headers
    jar = {"Cookie": cookie.partition(";")[0]}
    socket = await gateway.socket("/printers/one/websocket", jar | {"Origin": gateway.url})
    assert await socket.call("server.connection.identify")
    with pytest.raises(InvalidStatus, match="403"):
        await gateway.socket("/printers/one/websocket", jar | {"Origin": other_port})


async def test_the_first_start_s_link_signs_one_browser_in(gateway, tmp_path):
    link = new_sign_in_path(tmp_path)
    page = await gateway.client().get(link, follow_redirects=True)
    assert "dashboard/main.js" in page.text
    second = await gateway.client().get(link, follow_redirects=True)
    assert second.status_code == 401
    assert "has been used" in second.text


async def test_the_front_page_is_the_dashboard_only_between_sign_in_and_sign_out(gateway):
    await gateway.add_user("<b>ada", "viewer")
    browser = gateway.client({"Origin": gateway.url})
    assert "dashboard" not in (await browser.get("/")).text
    assert "Wrong user name" in (await sign_in(browser, "guess", username="<b>ada")).text
    await sign_in(browser, PASSWORD, username="<b>ada")
    page, stolen = await browser.get("/"), dict(browser.cookies)
    assert "dashboard/main.js" in page.text
    assert "frame-ancestors 'self'" in page.headers["Content-Security-Policy"]
    await browser.post("/access/sign-out")
    browser.cookies.update(stolen)
    assert "dashboard" not in (await browser.get("/")).text


async def test_a_sign_in_leads_to_no_other_site(gateway):
    for onward in ("//site.example", "/\\site.example", "http://site.example", "/a\r\nX: y"):
        reply = await sign_in(gateway.client(), gateway.key, next=onward)
        assert reply.headers["Location"] == "/"


async def test_mainsail_is_served_only_after_our_sign_in(with_client):
    gateway, browser = await with_client(MAINSAIL)
    assert (await browser.get("/console")).headers["Location"] == "/access/sign-in?next=/console"
    assert (await sign_in(browser, gateway.key, next="/console")).headers["Location"] == "/console"
    assert (await browser.get("/console")).text == "the client"
    config = (await browser.get("/config.json")).json()
    assert config | {"instancesDB": "moonraker", "port": None, "defaultLocale": "de"} == config


async def test_fluidd_is_served_at_once_and_told_of_its_own_printer_alone(with_client):
    _, browser = await with_client(FLUIDD)
    assert (await browser.get("/")).text == "the client"
    config = (await browser.get("/config.json")).json()
    assert config["endpoints"] == [str(browser.base_url)]
    assert any("127.0.0.1" in entry for entry in config["blacklist"])


async def test_a_client_s_folder_is_all_that_is_served_and_hides_no_api_miss(with_client):
    gateway, browser = await with_client(FLUIDD)
    assert (await browser.get("/assets/app.js")).text == "run()"
    for path in ("/%2e%2e/auth/admin.key", "/link.txt", "/assets/gone.js", "/a%00.js", "/server/x"):
        assert (await browser.get(path)).json()["error"]["code"] == 404, path
    assert (await gateway.stranger.get("/assets/app.js")).status_code == 404


async def test_a_folder_that_holds_no_client_stops_the_start(start_gateway, tmp_path):
    with pytest.raises(Invalid, match=r"no index\.html"):
        await start_gateway({"one": {"port": free_ports(1)[0]}}, web_client=str(tmp_path))
