"""Every setting: its name, its meaning and how its value is read."""
