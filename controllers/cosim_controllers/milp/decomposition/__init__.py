"""The exact method for a truck, alone or with a fixed unit: branch and price on the response model itself."""
