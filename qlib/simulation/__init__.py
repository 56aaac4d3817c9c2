"""Event engines and estimates. They take plain descriptions and use no queueing formula."""
