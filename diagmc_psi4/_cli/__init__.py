"""The `diagmc` command. Each module in `main.COMMANDS` adds its own subcommands."""
