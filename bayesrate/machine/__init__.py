"""What the machine allows: its memory, its caches, and a user who presses Ctrl-C."""
