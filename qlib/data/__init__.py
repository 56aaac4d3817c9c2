"""Reading people's files: tables, logs and the laws fitted to them."""
