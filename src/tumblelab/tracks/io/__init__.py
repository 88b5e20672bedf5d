"""Reading the files of trackers into tracks in µm and seconds."""
