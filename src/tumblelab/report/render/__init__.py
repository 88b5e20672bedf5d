"""Pictures of the cell itself: movies, snapshots and the report's viewer."""
