"""Two classes at one server, the urgent one with Markovian arrivals (Machihara)."""
