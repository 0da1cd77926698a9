"""Each kind of upgrade as OpenDSS commands: a file for each, which lists the works that an offer allows."""
