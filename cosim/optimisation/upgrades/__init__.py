"""The search among upgrades: which works to build, with the storage left out."""
