"""Reports as HTML, in a folder or in a notebook."""
