"""The server and page of `asrtk serve` and `asrtk enrol`: each request calls one workflow."""
