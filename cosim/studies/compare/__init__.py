"""`compare`: doing nothing, storage, trucks, each upgrade and the best mix, side by side."""
