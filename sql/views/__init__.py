"""An explanation as a value, written as views, parsed back from them, and exported to other systems."""
