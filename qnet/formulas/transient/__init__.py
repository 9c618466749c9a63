"""One station with exponential times whose rates and servers change from period to period."""
