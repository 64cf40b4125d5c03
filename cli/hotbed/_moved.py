"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {
    "hotbed.access_commands": "hotbed.commands.access",
    "hotbed.backup": "hotbed.upkeep.backup",
    "hotbed.backup_format": "hotbed.upkeep.backup_format",
    "hotbed.bus_setup": "hotbed.supervision.bus_setup",
    "hotbed.commands": "hotbed.commands.main",
    "hotbed.doctor": "hotbed.upkeep.doctor",
    "hotbed.farm_commands": "hotbed.commands.farm",
    "hotbed.greeting": "hotbed.supervision.greeting",
    "hotbed.health": "hotbed.supervision.health",
    "hotbed.importing": "hotbed.commands.importing",
    "hotbed.initialise": "hotbed.supervision.initialise",
    "hotbed.moving": "hotbed.upkeep.library_move",
    "hotbed.nats_server": "hotbed.supervision.nats_server",
    "hotbed.node": "hotbed.commands.node",
    "hotbed.node_shell": "hotbed.commands.node_shell",
    "hotbed.options": "hotbed.commands.options",
    "hotbed.plan": "hotbed.commands.plan",
    "hotbed.printers": "hotbed.supervision.printers",
    "hotbed.printing": "hotbed.commands.printing",
    "hotbed.reports": "hotbed.commands.reports",
    "hotbed.restore": "hotbed.upkeep.restore",
    "hotbed.serve": "hotbed.commands.serve",
    "hotbed.shell_door": "hotbed.supervision.shell_door",
    "hotbed.signals": "hotbed.supervision.signals",
    "hotbed.supervisor": "hotbed.supervision.supervisor",
    "hotbed.up": "hotbed.supervision.up",
    "hotbed.upkeep_commands": "hotbed.commands.upkeep",
}

NAMES: dict[str, str] = {
    "hotbed.commands.node:Membership": "hotbed.supervision.membership:Membership",
    "hotbed.commands.node:find_membership": "hotbed.supervision.membership:find_membership",
    "hotbed.commands:key": "hotbed.commands.access:key",
}
