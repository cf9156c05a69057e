"""The `offce` command: its arguments, and what each subcommand does."""
