"""Open networks of exponential stations (Medhi 5.1-5.3)."""
