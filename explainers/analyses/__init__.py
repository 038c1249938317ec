"""What a result says beyond its views: ranking, necessity, directions and cohorts."""
