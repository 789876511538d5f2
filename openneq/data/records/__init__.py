"""The typed records in a header. `header.Records` reads them all, and `pooling` merges them."""
