# One printer's node, on its own computer. See docs/guides/deploy.md.
name: hotbed-node

services:
  node:
    build: {context: ../.., args: {EXTRA: motion, DEBIAN_PACKAGES: libnss-mdns}}
    command: [node, --wait]
    user: "${NODE_USER:-1000:1000}"
    # Klipper's Linux-process MCU gives its port to the group tty.
    group_add: ["${SERIAL_GROUP:-dialout}", tty]
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    network_mode: host  # a CAN interface is one of the host's network
    environment:
      HOME: ${HOME}
      HOTBED_DATA: ${HOME}/printer_data/hotbed
      HOTBED_ONLY_VOLUMES: "1"  # a file that no volume holds is an error, and never just absent
    volumes:
      - ${HOME}:${HOME}  # configs link to ~/mainsail-config, and save to ~/variables.cfg
      - /tmp:/tmp  # for /tmp/klipper_host_mcu
      - /run/avahi-daemon:/run/avahi-daemon  # for a server's .local name
      # `devices` would bind the node that was there at the start. A board that is plugged in again
      # gets a new one, so the container sees all of /dev, and may open serial ports alone.
      - /dev:/dev
    device_cgroup_rules:
      - c 4:* rw  # ttyS
      - c 166:* rw  # ttyACM
      - c 188:* rw  # ttyUSB
      - c 204:* rw  # ttyAMA
    logging: {driver: local, options: {max-size: 1m, max-file: "2"}}
