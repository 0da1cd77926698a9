"""The windows of a rolling horizon: how each is searched, and how they are kept for a resumed run."""
