"""From bytes to samples: where a recording is, how it is opened, and the one reader."""
