"""General gaps and general service times (Medhi 7)."""
