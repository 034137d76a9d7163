"""One module to a command. Each holds a function, or a group of subcommands, of its own name."""
