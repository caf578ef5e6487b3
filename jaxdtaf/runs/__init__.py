"""From a request to a result: `design`, `design_filter`, `shortest`, `export` and their files."""
