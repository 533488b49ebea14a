"""What the commands share. Each command is the module of its name, one folder up."""
