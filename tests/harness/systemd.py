"""Stand-ins for systemctl and sudo. They keep each unit's state in a file, and run nothing else."""

SYSTEMCTL = """#!/bin/sh
here=$(dirname "$0")
[ "$1" = --no-ask-password ] && shift
unit="$here/units/${2%.service}"
case "$1" in
list-units) for each in "$here"/units/*; do echo "$(basename "$each").service loaded"; done ;;
show)
    for word; do
        case "$word" in --value) bare=1; continue ;; show | -* | *,*) continue ;; esac
        load=not-found active=inactive sub=dead unit="$here/units/${word%.service}"
        [ -f "$unit" ] && load=loaded && read -r active sub < "$unit"
        if [ "$bare" ]; then printf '%s\\n%s\\n\\n' "$active" "$sub"
        else printf 'LoadState=%s\\nActiveState=%s\\nSubState=%s\\n\\n' $load "$active" "$sub"; fi
    done ;;
start | restart | stop)
    [ -f "$unit" ] || { echo "Failed to $1 $2: Unit $2 not found." >&2; exit 5; }
    if [ "$1" = stop ]; then echo inactive dead; else echo active running; fi > "$here/next"
    mv "$here/next" "$unit" ;;
*) exit 1 ;;
esac
"""
SUDO = """#!/bin/sh
here=$(dirname "$0")
echo "$*" >> "$here/sudo.log"
while [ "${1#-}" != "$1" ]; do shift; done
case "$*" in *"systemctl "*start* | *"systemctl "*stop*) shift; exec "$here/systemctl" "$@" ;; esac
"""


class Systemd:
    """Put `folder` first in PATH."""

    def __init__(self, folder, *running):
        self.folder = folder
        (folder / "units").mkdir(parents=True)
        programs = {"systemctl": SYSTEMCTL, "sudo": SUDO}
        for name, text in (programs | {"systemd-detect-virt": "#!/bin/sh\necho none\n"}).items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        for name in running:
            self.set(name, "active running")

    def set(self, name, state):
        (self.folder / "next").write_text(f"{state}\n")
        (self.folder / "next").replace(self.folder / "units" / name)

    @property
    def sudo_log(self):
        return (self.folder / "sudo.log").read_text().splitlines()
