"""From text to typed columns: numbers, dates and times as people write them."""
