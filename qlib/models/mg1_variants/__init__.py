"""M/G/1 with a finite room or source, with batches, and with repeated service."""
