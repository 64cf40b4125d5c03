"""Backups of one printer's settings, through Moonraker's routes."""

from pathlib import Path

BACKUP, ITEM = "/server/database/backup", "/server/database/item"


async def keep(http, value, key="theme", prefix=""):
    body = {"namespace": "mainsail", "key": key, "value": value}
    assert (await http.post(prefix + ITEM, json=body)).is_success


async def kept(http, prefix=""):
    return (await http.get(prefix + ITEM, params={"namespace": "mainsail"})).json()["result"][
        "value"
    ]


async def test_a_restore_brings_back_one_printers_settings_and_cameras(start_gateway):
    gateway = await start_gateway({"one": {}, "one-b": {}})
    http, other = gateway.http, "/printers/one-b"
    await keep(http, "dark")
    await keep(http, "dark", prefix=other)
    await http.post("/server/webcams/item", json={"name": "bed", "stream_url": "/webcam/"})
    assert (await http.post(BACKUP, json={"filename": "good.db"})).is_success
    await keep(http, "light")
    await keep(http, 1, key="later")
    await keep(http, "light", prefix=other)
    await http.delete("/server/webcams/item?name=bed")
    assert (await http.post(BACKUP, json={"filename": "good.db"})).status_code == 409
    assert (await http.get(f"{other}/server/database/list")).json()["result"]["backups"] == []

    restored = await http.post("/server/database/restore", json={"filename": "good.db"})
    assert restored.json()["result"]["restored_namespaces"] == ["mainsail"]
    assert await kept(http) == {"theme": "dark"}
    assert await kept(http, other) == {"theme": "light"}
    (camera,) = (await http.get("/server/webcams/list")).json()["result"]["webcams"]
    assert camera["name"] == "bed"
    assert (await http.delete(f"{BACKUP}?filename=good.db")).is_success
    assert (await http.get("/server/database/list")).json()["result"]["backups"] == []


async def test_bad_names_and_damaged_backups_change_nothing(gateway):
    http = gateway.http
    await keep(http, "dark")
    for name in ("../farm.db", "a/b", ".draft", "x" * 201, "a\n"):
        assert (await http.post(BACKUP, json={"filename": name})).status_code == 400
        assert (await http.delete(BACKUP, params={"filename": name})).status_code == 400
    file = Path((await http.post(BACKUP)).json()["result"]["backup_path"])
    whole = file.read_bytes()  # noqa: ASYNC240
    for content in (b"", b"not a database" * 100, whole[: len(whole) // 2]):
        file.write_bytes(content)  # noqa: ASYNC240
        reply = await http.post("/server/database/restore", json={"filename": file.name})
        assert reply.status_code == 400, reply.text
    assert await kept(http) == {"theme": "dark"}


async def test_compacting_gives_back_the_space_of_deleted_settings(gateway):
    await keep(gateway.http, "x" * 500_000)
    await gateway.http.delete(ITEM, params={"namespace": "mainsail", "key": "theme"})
    sizes = (await gateway.http.post("/server/database/compact")).json()["result"]
    assert sizes["previous_size"] - sizes["new_size"] > 450_000
