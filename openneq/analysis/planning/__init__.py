"""From a pilot run to the cheapest way of reaching a target error."""
