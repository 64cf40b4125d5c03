"""Listing and changing files, and what clients are told of it."""

import pytest

from harness.waiting import until


async def changes(socket, count):
    def heard():
        return [params[0] for params in socket.notifications("notify_filelist_changed")]

    await until(lambda: len(heard()) >= count)
    return [(change["action"], change["item"]["path"]) for change in heard()]


@pytest.mark.parametrize("root", ["gcodes", "config"])
async def test_every_writable_root_behaves_alike(client, driver, root):
    socket = await client.socket()
    made = await client.call("POST", "/server/files/directory", path=f"{root}/dir")
    await client.upload("dir/a.gcode", root=root)
    copied = await socket.call(
        "server.files.copy", source=f"{root}/dir/a.gcode", dest=f"{root}/b.gcode"
    )
    moved = await client.call(
        "POST", "/server/files/move", source=f"{root}/b.gcode", dest=f"{root}/dir"
    )
    folder = await socket.call("server.files.get_directory", path=f"{root}/dir")
    full = await client.http.delete(f"/server/files/directory?path={root}/dir")
    deleted = await socket.call("server.files.delete_file", path=f"{root}/dir/a.gcode")
    await client.call("DELETE", "/server/files/directory", path=f"{root}/dir", force=True)

    assert (made["action"], made["item"]["root"]) == ("create_dir", root)
    assert (copied["action"], copied["item"]["size"]) == ("create_file", 4)
    assert moved["source_item"] == {"path": "b.gcode", "root": root}
    assert {(file["filename"], file["size"], file["permissions"]) for file in folder["files"]} == {
        ("a.gcode", 4, "rw"),
        ("b.gcode", 4, "rw"),
    }
    assert folder["root_info"] == {"name": root, "permissions": "rw"}
    assert 0 < folder["disk_usage"]["free"] < folder["disk_usage"]["total"]
    assert full.status_code == 409
    gone = {"path": "dir/a.gcode", "root": root, "size": 0, "modified": 0, "permissions": ""}
    assert deleted == {"item": gone, "action": "delete_file"}
    assert await changes(socket, 6) == [
        ("create_dir", "dir"),
        ("create_file", "dir/a.gcode"),
        ("create_file", "b.gcode"),
        ("move_file", "dir/b.gcode"),
        ("delete_file", "dir/a.gcode"),
        ("delete_dir", "dir"),
    ]


async def test_a_client_of_the_first_api_also_hears_its_own_actions(client):
    older, other_printer = await client.socket(identify=False), await client.socket(printer="one")
    await client.upload("a.gcode")
    await older.call("server.files.copy", source="gcodes/a.gcode", dest="gcodes/b.gcode")
    await older.call("server.files.move", source="gcodes/b.gcode", dest="gcodes/c.gcode")
    await client.upload("library/shared.gcode")

    assert [action for action, _ in await changes(older, 8)] == [
        *("create_file", "upload_file", "create_file", "copy_item"),
        *("move_file", "move_item", "create_file", "upload_file"),
    ]
    assert await changes(other_printer, 1) == [("create_file", "library/shared.gcode")]


async def test_the_list_has_only_gcode_and_a_directory_has_everything(client):
    for name in ("a.gcode", "b.bgcode", "notes.txt", "library/c.ufp"):
        await client.upload(name)

    listed = await client.call("GET", "/server/files/list")
    top = await client.call("GET", "/server/files/directory")

    assert {file["path"] for file in listed} == {"a.gcode", "b.bgcode", "library/c.ufp"}
    assert all(file["filename"] == file["path"] for file in listed)
    assert {file["filename"] for file in top["files"]} == {"a.gcode", "b.bgcode", "notes.txt"}
    assert [folder["dirname"] for folder in top["dirs"]] == ["library"]


async def test_the_roots_are_those_that_can_be_reached(client, driver):
    roots = await client.call("GET", "/server/files/roots")
    assert {root["name"]: root["permissions"] for root in roots} == {
        "gcodes": "rw",
        "config": "rw",
        "config_examples": "r",
        "logs": "r",
    }
    offline = await client.gateway.http.get("/printers/one/server/files/roots")
    assert [root["name"] for root in offline.json()["result"]] == ["gcodes"]


async def test_the_file_being_printed_is_safe_until_its_print_ends(client, driver):
    await client.upload("a.gcode", b"G28\n", path="dir", print="true")

    for response in [
        await client.http.delete("/server/files/gcodes/dir/a.gcode"),
        await client.http.delete("/server/files/directory?path=gcodes/dir&force=true"),
        await client.http.post("/server/files/move?source=gcodes/dir&dest=gcodes/moved"),
        await client.upload("dir/a.gcode", b"new"),
    ]:
        assert response.status_code == 409
        assert "being printed by two" in response.text

    driver.finish()
    assert (await client.upload("dir/a.gcode", b"new")).status_code == 201
