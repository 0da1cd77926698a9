"""The scenario's [load] table."""

from collections.abc import Sized

from cosim.io.fields import Profile, Section


class Load(Section):
    """The feeder's loads."""

    profile: Profile | None = None
    """Multiplies the loads' nominal power. Left out: the feeder's own load shapes, else constant."""

    def series(self) -> dict[str, Sized | None]:
        """Each value that has one number a step, by its key."""
        return {"load.profile": self.profile}
