"""From no recordings to an adapted model: what to read, the takes, and the job behind the page."""
