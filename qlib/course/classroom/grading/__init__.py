"""Running submissions. Answers run in a sandboxed kernel; tests run outside it, in the judge."""
