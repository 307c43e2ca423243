"""The local page of `asrtk enrol`: it takes requests, calls one workflow, and shows the result."""
