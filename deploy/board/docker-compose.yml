# One printer's node, on its own computer. See docs/guides/deploy.md.
name: hotbed-node

services:
  node:
    build: {context: ../.., args: {EXTRA: motion}}
    command: [node, --wait]
    user: "${NODE_USER:-1000:1000}"
    group_add: ["${SERIAL_GROUP:-dialout}"]
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    network_mode: host  # a CAN interface is one of the host's network
    environment:
      HOME: ${HOME}
      HOTBED_DATA: ${HOME}/printer_data/hotbed
    volumes:
      - ${HOME}/printer_data:${HOME}/printer_data
      # `devices` would bind the node that was there at the start. A board that is plugged in again
      # gets a new one, so the container sees all of /dev, and may open serial ports alone.
      - /dev:/dev
    device_cgroup_rules:
      - c 166:* rw  # ttyACM
      - c 188:* rw  # ttyUSB
      - c 204:* rw  # ttyAMA
      - c 4:64 rw  # ttyS0
    logging: {driver: local, options: {max-size: 1m, max-file: "2"}}
