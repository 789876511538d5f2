"""Whatever joins the layers below: running and analysing, or reading and analysing."""
