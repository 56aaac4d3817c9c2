"""Birth and death queues followed through time: laws at time t, passages and busy periods (Medhi 3.9-3.10)."""
