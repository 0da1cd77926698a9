"""What the substation's import costs: the tariff, and its bills."""
