"""The `startracker` command: one file per subcommand."""
