"""Matrix-analytic methods: quasi-birth-and-death chains, and queues with Markovian arrivals (Medhi 6.11)."""
